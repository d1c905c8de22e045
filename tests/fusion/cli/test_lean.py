import subprocess
import sys

SCRIPT = """
import sys
from fusion.cli import lean
lean.for_any_command()
lean.for_the_daemon()
import hashlib, ssl, urllib.request
from importlib.metadata import entry_points
assert not {"_ssl", "_hashlib", "email", "lzma"} & sys.modules.keys()
assert hashlib.sha256(b"abc").hexdigest().startswith("ba7816bf")  # FIPS 180's example
assert "fusion" in entry_points(group="console_scripts").names
assert urllib.request.quote("a b") == "a%20b"
assert isinstance(ssl.create_default_context(), sys.modules["ssl"].SSLContext)
import lzma
"""


def test_what_is_kept_out_is_loaded_when_it_is_used():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert not done.returncode, done.stderr


def test_a_python_without_hashes_of_its_own_takes_those_of_openssl():
    without = "import sys; sys.modules.update(dict.fromkeys(['_md5', '_sha1', '_sha2', '_sha256', '_sha512']))"
    script = f"{without}; from fusion.cli import lean; lean.for_the_daemon(); import hashlib; hashlib.sha256()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
