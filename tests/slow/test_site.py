"""The site that scripts/docs built: its reference is whole, and its search works in a browser."""

import os
import re
import shutil
import sys

import pytest

import ldaspark
from tests.helpers import ROOT
from tests.slow.processes import free_port, run, serving

pytestmark = pytest.mark.slow

SITE = ROOT / "build" / "site"
CHROMIUM = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --virtual-time-budget=10000"
)


@pytest.fixture(scope="module")
def pages():
    assert SITE.is_dir(), "run scripts/docs first"
    return "\n".join(path.read_text() for path in SITE.rglob("*.html"))


def test_every_export_param_and_attribute_is_in_the_reference(pages):
    entries = set(re.findall(r'id="ldaspark\.([\w.]+)"', pages))
    assert entries >= set(ldaspark.__all__)
    for name in ldaspark.__all__:
        owner = getattr(ldaspark, name)
        members = {each for each in dir(owner) if isinstance(getattr(owner, each), property)}
        bases = getattr(owner, "__mro__", ())
        if hasattr(owner, "_declared") and hasattr(owner, "fit"):  # a model has its estimator's
            members |= owner._declared().keys()
        for member in members - {"params"}:
            places = {f"{base.__name__}.{member}" for base in bases}
            assert member.startswith("_") or places & entries, (name, member)
    assert not {entry for entry in entries if entry.endswith((".getShrinkage", ".explainParams"))}


def test_signatures_name_no_private_type(pages):
    signatures = "".join(re.findall(r'<dt class="sig .*?</dt>', pages, re.DOTALL))
    assert ">DiscriminantModel<" in signatures
    assert not re.findall(r">(?:M|Table|ArrowStream|Unpack)<", signatures)


def test_it_needs_no_network(pages):
    assert not re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//[^>]*', pages)


@pytest.mark.parametrize(
    ("query", "link"),
    [
        ("shrinkageTarget", "lda.html#ldaspark.LinearDiscriminantAnalysis.shrinkageTarget"),
        ("imputation", "automatic.html"),
    ],
)
def test_search_finds(pages, tmp_path, query, link):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    port = free_port()
    server = [sys.executable, "-m", "http.server", "-b", "127.0.0.1", "-d", SITE, str(port)]
    flags = [*CHROMIUM.split(), f"--user-data-dir={tmp_path}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    with serving(server, port):
        address = f"http://127.0.0.1:{port}/search.html?q={query}"
        page = run(browser, *flags, "--dump-dom", address, cwd=tmp_path, timeout=60).stdout
    assert link in page.partition('id="search-results"')[2]
