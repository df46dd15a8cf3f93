"""The Debian package, cargo's packages, and use by someone who is not root.

The package is installed in a private mount namespace, over throwaway layers on /usr, /etc and
/var and with a /dev/fuse of its own, so the machine stays as it was.
"""

import os

import pytest

from support.command import BINARY, REPOSITORY, run

pytestmark = pytest.mark.embedded

MACHINE = r"""
# A copy of another mount would keep its daemon from ending.
findmnt -rno TARGET -t fuse,fuse.liahfs | tac | while read -r point; do
    umount -lc "$(printf %b "$point")" || true
done || true
mount -t tmpfs -o mode=755 tmpfs "$HOME"
cd "$HOME"
for layer in usr etc var; do
    mkdir -p ".$layer/upper" ".$layer/work"
    mount -t overlay overlay "/$layer" \
        -o "lowerdir=/$layer,upperdir=$HOME/.$layer/upper,workdir=$HOME/.$layer/work"
done
mknod -m 666 .fuse c 10 229
mount --bind .fuse /dev/fuse
: >/etc/fuse.conf
# fusermount3 needs this link, which a system that has never booted lacks.
ln -sf /proc/self/mounts /etc/mtab
dpkg --no-triggers -i "$PACKAGE" >/dev/null
mkdir data
install -d -o nobody home home/data
trap 'cd /; umount -lc "$HOME/data" "$HOME/home/data" 2>/dev/null || true' EXIT
as_nobody() {
    setpriv --reuid nobody --regid nogroup --clear-groups env -C home HOME="$HOME/home" "$@"
}
fails() { if "$@" 2>&1; then echo "did not fail: $*" >&2; return 1; fi; }
"""


@pytest.fixture(scope="module")
def package(module_folder):
    built = run(REPOSITORY / "tools/package/build-deb", module_folder, env={"LIAHFS": str(BINARY)})
    return built.stdout.strip()


@pytest.fixture
def installed(package, folder):
    """Runs a script as root where the package is installed, and returns its output."""
    path = "/usr/sbin:/usr/bin:/sbin:/bin"
    environment = {"HOME": str(folder), "PACKAGE": package, "PATH": path}
    environment |= {"XDG_STATE_HOME": "", "TMPDIR": "/tmp"}
    shell = ["unshare", "--mount", "--propagation=private", "bash", "-euo", "pipefail", "-c"]
    return lambda script: run(*shell, MACHINE + script, env=environment).stdout


def test_fstab_mounts_with_its_options(installed):
    output = installed(r"""
        echo "$HOME/store $HOME/data liahfs nofail,allow_other,memory=128MiB 0 0" >/etc/fstab
        mount -a
        printf 'a,b\n1,x\n2,y\n' >data/t.csv
        mount -a
        as_nobody cat "$HOME/data/@a==2/t.csv"
        grep -oE '"memory_limit": ?[0-9]+' data/.liah/stats | tr -d ' '
        umount data
        mount -t liahfs -o ro,noexec store data
        findmnt -no VFS-OPTIONS --mountpoint data
        liahfs umount data
        grep -c ': unmounted' /var/log/liahfs/liahfs.log >/dev/null
    """)
    assert output.splitlines() == [
        "a,b",
        "2,y",
        f'"memory_limit":{128 << 20}',
        "ro,nosuid,nodev,noexec,noatime",
    ]


def test_the_mount_helper_says_why_it_fails(installed):
    output = installed("""
        fails mount -t liahfs -o memroy=1GiB store data
        fails mount -t fuse.liahfs data/store data
    """)
    assert "unknown option memroy" in output and "inside the mount point" in output


def test_the_unit_is_valid_and_its_command_mounts(installed):
    output = installed(r"""
        if command -v systemd-analyze >/dev/null; then
            systemd-analyze verify --man=no liahfs@data.service
        fi
        export STORE=$HOME/store DIR=$HOME/data OPTIONS='--allow-other --memory 128MiB'
        sh -c "exec $(sed -n 's/^ExecStart=//p' /lib/systemd/system/liahfs@.service)" &
        timeout 60 sh -c 'until test -e data/.liah/stats; do sleep 0.1; done'
        findmnt -no FSTYPE --mountpoint data
        kill $!
        wait $!
    """)
    assert output == "fuse.liahfs\n"


def test_man_pages_and_completions_come_from_the_flags(installed):
    output = installed(r"""
        zcat /usr/share/man/man1/liahfs{,-mount}.1.gz
        source /usr/share/bash-completion/completions/liahfs
        COMP_WORDS=(liahfs mount --backg) COMP_CWORD=2
        set +eu
        _liahfs liahfs --backg mount
        echo "${COMPREPLY[*]}"
    """)
    assert r"\-\-allow\-other" in output and "Exit codes" in output
    assert output.endswith("\n--background\n")


def test_a_user_runs_the_demo_and_a_mount(installed):
    output = installed(r"""
        as_nobody liahfs demo --size 4MiB
        as_nobody sh -euc '
            liahfs mount store data --background
            printf "a,b\n1,x\n2,y\n" >data/t.csv
            liahfs umount data 2>&1 3<data/t.csv || true
            kill -9 $(grep -oE "pid [0-9]+" .local/state/liahfs/liahfs.log | cut -c5-)
            while stat -f data >/dev/null 2>&1; do sleep 0.1; done
            liahfs mount store data --background
            liahfs set data policy=fixed
            cat data/@a==2/t.csv
            liahfs umount data
            ls -A data'
    """)
    assert "8/8" in output and "is busy" in output and output.endswith("a,b\n2,y\n")


@pytest.mark.parametrize(
    ("obstacle", "flags", "advice"),
    [
        ("chmod 600 .fuse", "", "chmod 666 /dev/fuse"),
        ("rm -f /usr/bin/fusermount{,3}", "", "install fuse3"),
        ("", "--allow-other", "`user_allow_other` in /etc/fuse.conf"),
        ("chown root home/data", "", "directory of your own"),
    ],
)
def test_a_user_is_told_what_keeps_them_from_mounting(installed, obstacle, flags, advice):
    assert advice in installed(f"{obstacle}\nfails as_nobody liahfs mount store data -b {flags}")


def test_a_user_gets_data_in_and_out_without_fuse(installed):
    output = installed("""
        chmod 600 .fuse
        as_nobody sh -euc '
            seq 3 >numbers
            liahfs import store numbers
            liahfs export store numbers back
            cat back'
    """)
    assert output.endswith("1\n2\n3\n")


def cargo(*arguments, folder):
    return run("cargo", *arguments, "--locked", "--target-dir", folder / "target", timeout=3500)


def test_the_crates_hold_their_sources_and_licences_only(folder):
    manifest = ["--manifest-path", REPOSITORY / "Cargo.toml"]
    cargo("package", *manifest, "--workspace", "--allow-dirty", "--no-verify", folder=folder)
    crates = list(folder.glob("target/package/*.crate"))
    assert len(crates) == 3
    for crate in crates:
        tops = {name.split("/")[1] for name in run("tar", "tf", crate).stdout.split()}
        own = {top for top in tops if not top.startswith(("Cargo.", ".cargo", "README"))}
        assert own == {"src", "LICENSE-APACHE", "LICENSE-MIT"}


@pytest.mark.long
def test_the_crates_build_from_their_packages(folder):
    manifest = ["--manifest-path", REPOSITORY / "Cargo.toml"]
    cargo("package", *manifest, "--workspace", "--allow-dirty", folder=folder)
    assert "liahfs" in run(folder / "target/debug/liahfs", "--version").stdout


@pytest.mark.long
def test_an_install_from_git_runs_the_demo(folder):
    cargo("install", "--git", REPOSITORY.as_uri(), "liahfs", "--root", folder, folder=folder)
    assert os.listdir(folder / "bin") == ["liahfs"]
    assert "8/8" in run(folder / "bin/liahfs", "demo", cwd=folder).stdout
