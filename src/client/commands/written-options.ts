// Options whose values are kept as text, to be stored or to be given to another start of the client.
import { Flag, parseOptions } from '../../common/command-line.js';

/** Each option's values, under its name in camelCase. A switch is `true`. */
export type WrittenOptions = Record<string, string[] | true>;

/** A copy of a flag that checks each value, and keeps it as it was written. */
export function keptAsWritten(flag: Flag): Flag {
  if (!flag.required) return flag;
  const copy = new Flag(flag.term, flag.description).argParser((text, earlier: string[] = []) => {
    flag.parseArg?.(text, undefined);
    return [...earlier, text];
  });
  copy.argChoices = flag.argChoices;
  return flag.helpGroupHeading ? copy.helpGroup(flag.helpGroupHeading) : copy;
}

/** The given ones among `flags`, as arguments again. */
export function asArguments(written: WrittenOptions, flags: Flag[]): string[] {
  return flags.flatMap((flag) => {
    const values = written[flag.attributeName()] ?? [];
    return values === true ? `${flag.long}` : values.map((value) => `${flag.long}=${value}`);
  });
}

/** The values of the given ones among `flags`. */
export function parseWritten<Values extends object>(written: WrittenOptions, flags: Flag[]): Values {
  return parseOptions<Values>(asArguments(written, flags), flags, '').options;
}
