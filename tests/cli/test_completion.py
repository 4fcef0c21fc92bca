import shutil
import subprocess

import pytest


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(("typed", "offered"), [("ins", "inspect"), ("init --tra", "--trajectory")])
def test_bash_completes_commands_and_options(odp, typed, offered):
    words = ["odp", *typed.split()]
    line = f'COMP_WORDS=({" ".join(words)}); COMP_CWORD={len(words) - 1}; COMP_LINE="odp {typed}"'
    call = '$(complete -p odp | sed -E "s/.*-F ([^ ]+).*/\\1/"); echo "${COMPREPLY[@]}"'
    script = f"{odp('completion', 'bash').out}\n{line}\n{call}"
    assert offered in subprocess.run(["bash"], input=script, capture_output=True, text=True, check=True).stdout.split()
