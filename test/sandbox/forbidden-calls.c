// Makes harmless calls that the strict profile forbids, and prints how each ends. The numbers are the C library's.
#define _GNU_SOURCE
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

// Each has arguments that a kernel would answer with an error other than the filter's.
#define TRY(name, ...) printf("%s %d\n", name, syscall(__VA_ARGS__) < 0 ? errno : 0)

int main(void) {
  TRY("ptrace", SYS_ptrace, 3, 0x7fffffff, 0, 0);
  TRY("mount", SYS_mount, 0, 0, 0, 0, 0);
  TRY("unshare", SYS_unshare, 1);
  TRY("setns", SYS_setns, -1, 0);
  TRY("clone", SYS_clone, CLONE_NEWUSER | CLONE_FS | SIGCHLD, 0, 0, 0, 0);
  TRY("keyctl", SYS_keyctl, -1, 0, 0, 0, 0);
  TRY("bpf", SYS_bpf, -1, 0, 0);
  TRY("TIOCSTI", SYS_ioctl, -1, TIOCSTI, 0);
  TRY("TIOCSTI-with-high-bits", SYS_ioctl, -1, 1L << 32 | TIOCSTI, 0);
  TRY("setuid-bit", SYS_fchmod, -1, 04755);
  TRY("datagram-pair", SYS_socketpair, AF_UNIX, SOCK_DGRAM, 0, 0);
  return 0;
}
