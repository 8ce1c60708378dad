/** Why what became of one command breaks a promise, if it does. `record` is the server's, and `runs` is the truth. */
export function faultOf(command, seen, record, runs) {
  if (runs > 1) return `it ran ${runs} times`;
  if (seen.output === 'wrong') return 'its output was wrong';
  if (record?.reason === 'exited' && (runs !== 1 || record.status !== command.status)) return 'its record is wrong';
  if (runs === 1 && !record) return 'it ran, and the server has no record of it';
  switch (seen.reason) {
    case 'exited':
      if (runs !== 1) return 'it was reported as done, and never ran';
      if (record.reason !== 'exited') return 'its client saw it exit, and its record says otherwise';
      return seen.status === command.status && seen.output === 'whole' ? undefined : 'its status or output is short';
    case 'lost':
      return command.kind === 'detached' ? 'a detached job was lost' : undefined;
    case 'client-killed':
      return undefined;
    default:
      return 'it ended in a way that no fault explains';
  }
}
