"""Weir as `meson install` lays it out, with the checkout out of sight."""

import pytest
from weirlab.host import BUILD, ROOT, run
from weirlab.network import ORIGIN


@pytest.mark.once
@pytest.mark.modes("bridge")
def test_an_installed_weir_needs_no_checkout(idle_lab, request):
    lab, gateway = idle_lab, idle_lab.network.gateway
    root = lab.files / "root"
    if package := request.config.getoption("package"):
        run("dpkg-deb", "--extract", package, root)
    else:
        run("meson", "install", "-C", ROOT / "build", "--no-rebuild", "--destdir", root)
    (weird,) = root.glob("**/sbin/weird")
    assert (weird.parents[1] / "share/man/man8").is_dir() and list(root.glob("**/systemd/system/weir.service"))
    run(BUILD / "weirctl", "check", weird.parents[1] / "share/weir/weir.toml")

    file = lab.weir.configure(dns={"servers": [ORIGIN]}, services={"enable": ["apt"]}, control={"http": "127.0.0.1:80"})
    # With no more capabilities than the unit leaves it.
    unit = next(root.glob("**/weir.service")).read_text()
    capabilities = unit.partition("CapabilityBoundingSet=")[2].partition("\n")[0].lower().replace("cap_", ",+")
    confined = f"setpriv --no-new-privs --bounding-set=-all{capabilities.replace(' ', '')}"
    script = f"mount -t tmpfs none {ROOT} && cd / && exec {confined} {weird} --config {file}"
    lab.weir.process = gateway.start(["unshare", "--mount", "sh", "-c", script], lab.weir.log)
    lab.weir.wait_until_running()
    lab.origin.serve("/")
    assert [lab.client.get("/").hit for _ in "12"] == [False, True]
    assert "<title>Weir" in gateway.run("curl", "-sSf", "http://127.0.0.1/").stdout
