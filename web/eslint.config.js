import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      curly: "error",
      eqeqeq: "error",
      "max-len": ["error", { code: 100, ignorePattern: '^ +"?[\\w-]+"?: "M' }],
      "max-lines-per-function": ["error", 70],
      "no-restricted-globals": ["error", "event", "name", "status", "open", "close", "top"],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];
