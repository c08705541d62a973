"""Where the tests find their files."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
# Real counts and collected cases, which lie beside the checkout. A test that needs them skips without them.
SHARED = ROOT.parent / "shared"
