/** Where Debian, Red Hat, SUSE, Arch, Alpine, Gentoo, NixOS and a build from source keep sftp-server. */
const SFTP_FOLDERS =
  '/usr/lib/openssh /usr/libexec/openssh /usr/libexec/ssh /usr/lib/ssh /usr/lib64/ssh /usr/libexec /usr/lib ' +
  '/usr/lib64/misc /usr/lib/misc /run/current-system/sw/libexec /usr/local/libexec';

/** ssh's subsystem. conda and Nix keep the program in the libexec beside a folder of PATH. */
export const SFTP_SCRIPT = `try() { [ -f "$1/sftp-server" ] && [ -x "$1/sftp-server" ] && exec "$1/sftp-server"; }
on_path() { set -f; IFS=:; for d in $PATH; do case $d in /*) try "$d$1" ;; esac; done; }
id -un >/dev/null 2>&1 || [ $? = 127 ] || echo "fake-cmd: sftp-server needs a name for user $(id -u), who has none where commands run; rsync, put and get need none" >&2
on_path ''; for d in ${SFTP_FOLDERS}; do try "$d"; done; on_path /../libexec
echo "fake-cmd: sftp-server is not installed on the server's machine, or not in this command's container
Install it (Debian: openssh-sftp-server; Red Hat: openssh-server), or put a copy on the server's PATH. scp -O, rsync, put and get need none." >&2
exit 255`;
