"""How jobscripts/common.sh gets its packages, with stand-ins for dpkg-query, apt-get, sudo, id and conda."""

import shutil
import subprocess

import pytest

# Stands for micromamba and for conda. Its activation reads an unset variable, as real ones do.
CONDA = """if [[ $1 == shell* ]]; then echo "export ACTIVE=${*: -1}\\$UNSET"; exit; fi
echo "${0##*/} $*" >> log; mkdir -p "${*: -3:1}"; [[ ! -e offline ]]"""
REPORT = 'install_packages here absent; echo "${ACTIVE:-none}"'


@pytest.fixture
def install(tmp_path, source_dir):
    """Asks for the packages `here` and `absent`; returns the run and the calls of the stand-ins."""
    for name in "bash", "cp", "dirname", "env", "mkdir", "nproc", "readlink", "rm", "true":
        (tmp_path / name).symlink_to(shutil.which(name))

    def run(user, sudo=None, apt_get="true", then="install_packages here absent", managers=(), **variables):
        programs = {"dpkg-query": '[[ ${*: -1} == here ]] && echo installed', "id": f"echo {user}", "cmake": "false",
                    "apt-get": apt_get and f'echo apt-get "$@" >> log; {apt_get}', "sudo": sudo,
                    **dict.fromkeys(managers, CONDA)}
        for name, body in programs.items():
            if body:
                (tmp_path / name).write_text(f"#!{shutil.which('bash')}\n{body}\n")
                (tmp_path / name).chmod(0o755)
        (tmp_path / "log").write_text("")
        environment = {"PATH": str(tmp_path), "HTWAVE_BUILD_DIR": str(tmp_path / "build"), **variables}
        done = subprocess.run(["bash", "-euc", f'. "$0"; {then}', source_dir / "jobscripts/common.sh"], cwd=tmp_path,
                              env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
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


@pytest.mark.parametrize("situation", [dict(user=1000), dict(user=1000, sudo="false"), dict(user=0, apt_get=None),
                                       dict(user=0, HTWAVE_PACKAGES="conda")])
@pytest.mark.parametrize("managers, command", [(["conda", "micromamba"], "micromamba create -y"),
                                               (["conda"], "conda env create")])
def test_without_apt_conda_forge_is_used(install, tmp_path, source_dir, situation, managers, command):
    done, calls = install(**situation, managers=managers, then=REPORT)
    prefix = tmp_path / "build/environment"
    assert (done.returncode, done.stdout) == (0, f"{prefix}\n") and "missing" not in done.stderr
    assert calls == [f"{command} -p {prefix} -f {source_dir}/environment.yml"]


def test_apt_comes_before_conda_forge(install):
    done, calls = install(user=0, managers=["micromamba"], then=REPORT)
    assert done.stdout == "none\n" and [call.split()[0] for call in calls] == ["apt-get"] * 2


def test_an_environment_is_kept_until_its_list_changes(install, tmp_path):
    install(user=1000, managers=["micromamba"])
    (cache := tmp_path / "build/CMakeCache.txt").touch()
    done, calls = install(user=0, then=REPORT)
    assert done.stdout == f"{tmp_path}/build/environment\n" and calls == [] and cache.exists()
    (tmp_path / "build/environment/complete").write_text("an older list")
    done, calls = install(user=0)
    assert done.returncode == 0 and len(calls) == 1 and not cache.exists()


def test_a_failed_environment_is_made_again(install, tmp_path):
    (tmp_path / "offline").touch()
    done, _ = install(user=1000, managers=["micromamba"], then=REPORT)
    assert (done.returncode, done.stdout) == (1, "") and "HTWAVE_PACKAGES=none" in done.stderr
    (tmp_path / "offline").unlink()
    done, calls = install(user=1000)
    assert done.returncode == 0 and len(calls) == 1


def test_a_finished_build_does_not_turn_to_conda_forge(install, tmp_path):
    (tmp_path / "build").mkdir()
    (tmp_path / "build/htwave").touch()
    done, calls = install(user=1000, managers=["micromamba"], then=REPORT)
    assert (done.stdout, calls) == ("none\n", []) and done.stderr.endswith(": absent\n")


@pytest.mark.parametrize("user", [0, 1000])
def test_installing_can_be_turned_off(install, user):
    done, calls = install(user=user, managers=["micromamba"], then=REPORT, HTWAVE_PACKAGES="none")
    assert (done.stdout, done.stderr, calls) == ("none\n", "", [])


@pytest.mark.parametrize("choice, cause", [("conda", "neither micromamba nor conda"), ("pip", "must be conda or none")])
def test_a_choice_that_cannot_be_met_is_refused(install, choice, cause):
    done, calls = install(user=0, HTWAVE_PACKAGES=choice)
    assert (done.returncode, calls) == (1, []) and cause in done.stderr
