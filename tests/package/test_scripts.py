"""How jobscripts/common.sh gets its packages, with stand-ins for dpkg-query, apt-get, sudo and id."""

import shutil
import subprocess

import pytest


@pytest.fixture
def install(tmp_path, source_dir):
    """Asks for the packages `here` and `absent`; returns the run and the calls of the stand-ins."""
    def run(user, sudo=None, apt_get="true", then="install_packages here absent"):
        programs = {"dpkg-query": '[[ ${*: -1} == here ]] && echo installed', "id": f"echo {user}", "cmake": "false",
                    "apt-get": f'echo apt-get "$@" >> log; {apt_get}', "sudo": sudo}
        for name, body in programs.items():
            if body:
                (tmp_path / name).write_text(f"#!{shutil.which('bash')}\n{body}\n")
                (tmp_path / name).chmod(0o755)
        for name in "bash", "dirname", "env", "nproc", "readlink", "true":
            (tmp_path / name).symlink_to(shutil.which(name))
        (tmp_path / "log").touch()
        done = subprocess.run(["bash", "-euc", f'. "$0"; {then}', source_dir / "jobscripts/common.sh"], cwd=tmp_path,
                              env={"PATH": str(tmp_path)}, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        return done, (tmp_path / "log").read_text().splitlines()

    return run


def test_root_installs_only_what_is_absent(install):
    done, (update, installation) = install(user=0)
    assert done.returncode == 0 and update.endswith(" update")
    assert installation.endswith(" absent") and " here" not in installation


def test_nothing_is_called_when_all_is_there(install):
    done, calls = install(user=1000, sudo="echo sudo >> log", then="install_packages here")
    assert (done.returncode, done.stderr, calls) == (0, "", [])


def test_a_user_installs_through_sudo(install):
    done, calls = install(user=1000, sudo='[[ $1 == -n ]] || { echo sudo >> log; "$@"; }')
    assert done.returncode == 0 and calls[-2] == "sudo" and calls[-1].endswith(" absent")


@pytest.mark.parametrize("sudo", [None, "false"])
def test_without_rights_the_missing_packages_are_named_last(install, sudo):
    done, calls = install(user=1000, sudo=sudo, then="install_packages here absent; configure")
    assert done.returncode == 1 and calls == [] and done.stderr.endswith(": absent\n")


def test_a_failed_installation_names_the_packages(install):
    done, _ = install(user=0, apt_get="false")
    assert done.returncode == 1 and done.stderr.endswith(": absent\n")
