import sys

from support import ROOT, run


def test_notices_are_current():
    generated = run(sys.executable, ROOT / "plugin/notices.py").stdout
    assert (ROOT / "NOTICES").read_text() == generated, "run: python3 plugin/notices.py > NOTICES"


def test_notices_name_the_c_libraries():
    notices = (ROOT / "NOTICES").read_text()
    for library in ("libdeflate", "zlib", "liblz4", "libzstd", "c-blosc"):
        assert f"\n{library}, in " in notices
