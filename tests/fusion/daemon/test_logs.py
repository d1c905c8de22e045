import subprocess
import sys

SCRIPT = """
import os, sys
os.environ["JOURNAL_STREAM"] = f"{os.fstat(2).st_dev}:{os.fstat(2).st_ino}"
from drivers.log import log
from fusion.daemon.logs import configure_logging, flush_summaries
configure_logging()
log.debug("hidden")
for n in range(1000):
    log.warning("refused", sensor="a\\n<0>b", n=n)
flush_summaries()
flush_summaries(everything=True)
for n in range(5000):
    log.info("other", reason=n)
assert "rich" not in sys.modules
"""


def test_journal_lines_are_escaped_summarised_and_bounded():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    lines = done.stderr.splitlines()
    assert lines[0] == '<4>refused sensor="a\\n<0>b" n=0'
    assert lines[1].startswith('<4>refused sensor="a\\n<0>b" repeated=999')
    assert lines[-1] == "<4>too many kinds of message to log each"
    assert len(lines) < 600 and not done.stdout
