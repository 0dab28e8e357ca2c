"""The user's guide, followed word for word on a real cluster."""

import re
import subprocess

from harness import PATIENCE, ROOT, VARVE

# What differs from run to run. Everything else in a command's output must be as the guide shows it.
VARYING = [
    (r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?", "TIME"),
    (r"127\.0\.0\.1:\d+", "ADDRESS"),
    (r"[\d.]+ (B|KiB|MiB|GiB|TiB)\b", "SIZE"),
    (r"\d+ of \d+ commits", "SOME commits"),
    (r"[ \t]+", " "),
]


def steps():
    """Each command of the guide's console blocks, with the output that is shown for it."""
    text = (ROOT / "docs/guide.md").read_text()
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", text, re.M | re.S))
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", blocks, re.M)


def steady(text):
    for pattern, name in VARYING:
        text = re.sub(pattern, name, text)
    return text


def test_the_guide_word_for_word(cluster, scope):
    env = cluster.env | {"PATH": f"{VARVE.parent}:{cluster.env['PATH']}"}
    assert len(steps()) > 25
    with cluster.mount(path=scope.directory / "mnt"):
        for command, shown in steps():
            result = subprocess.run(["bash", "-ec", f"set -o pipefail; {command}"], env=env,
                                    cwd=scope.directory, stdin=subprocess.DEVNULL, text=True,
                                    stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                    timeout=PATIENCE, check=False)
            assert steady(result.stdout) == steady(shown), command
            assert result.returncode == (1 if command.startswith("diff ") else 0), command
