# Writes the files of a directory as the C table that web/assets.h declares.
# Usage: cmake -DDIRECTORY=web/page -DOUTPUT=assets.c -P embed.cmake

file(GLOB_RECURSE names RELATIVE ${DIRECTORY} ${DIRECTORY}/*.html ${DIRECTORY}/*.css
     ${DIRECTORY}/*.js ${DIRECTORY}/*.svg)
set(arrays "")
set(rows "")
foreach(name ${names})
  string(MAKE_C_IDENTIFIER "asset_${name}" array)
  file(READ ${DIRECTORY}/${name} bytes HEX)
  string(REGEX REPLACE "(..)" "0x\\1," bytes "${bytes}")
  string(APPEND arrays "static const unsigned char ${array}[] = {${bytes}};\n")
  string(APPEND rows "    {\"/${name}\", ${array}, sizeof ${array}},\n")
endforeach()
file(WRITE ${OUTPUT}
     "#include \"web/assets.h\"\n${arrays}const struct asset web_assets[] = {\n${rows}    {0},\n};\n")
