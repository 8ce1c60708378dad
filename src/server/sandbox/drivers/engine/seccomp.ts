// An engine's own filter allows ptrace, and can only be replaced, not added to. So this one also denies what that does.
const EPERM = 1;
const ENOSYS = 38;
const CLONE_NEWUSER = 0x10000000;

const DENIED = `
  ptrace process_vm_readv process_vm_writev pidfd_getfd kcmp
  mount umount umount2 pivot_root chroot move_mount open_tree mount_setattr fsopen fsconfig fsmount fspick
  unshare setns open_by_handle_at
  add_key request_key keyctl bpf perf_event_open userfaultfd fanotify_init lookup_dcookie
  io_uring_setup io_uring_enter io_uring_register
  init_module finit_module delete_module kexec_load kexec_file_load reboot swapon swapoff acct quotactl quotactl_fd
  syslog settimeofday clock_settime clock_adjtime iopl ioperm vhangup uselib migrate_pages move_pages`;

const deny = (names: string[], errnoRet: number): object => ({ names, action: 'SCMP_ACT_ERRNO', errnoRet });

/** With no architectures listed, a call of any but the machine's own ends the process. */
export const STRICT_SECCOMP = JSON.stringify({
  defaultAction: 'SCMP_ACT_ALLOW',
  syscalls: [
    deny(DENIED.trim().split(/\s+/), EPERM),
    {
      ...deny(['clone'], EPERM),
      args: [{ index: 0, value: CLONE_NEWUSER, valueTwo: CLONE_NEWUSER, op: 'SCMP_CMP_MASKED_EQ' }],
    },
    // A filter can't read its flags. Told that it doesn't exist, the C library uses clone.
    deny(['clone3'], ENOSYS),
  ],
});
