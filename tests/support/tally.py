"""Adds up the JUnit files in a folder. A test that was skipped counts as failed."""

import sys
from pathlib import Path
from xml.etree import ElementTree

folder = Path(sys.argv[1])
cases = [case for report in folder.glob("*.xml") for case in ElementTree.parse(report).iter("testcase")]
bad = sum(any(case.find(outcome) is not None for outcome in ("failure", "error", "skipped")) for case in cases)
failed = max(bad, int((folder / "failed").exists() or not cases))
print(f"{len(cases) - bad} passed, {failed} failed")
sys.exit(failed > 0)
