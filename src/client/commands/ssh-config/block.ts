// The text of the Host block. ssh reads it, and so do the editors and libraries that have an ssh client of their own.
import { FakeCmdError } from '../../../common/errors.js';
import { IS_WINDOWS, withSlashes } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import { requireUtf8 } from '../../../common/raw-bytes.js';
import { HOST_KEY_ALIAS } from '../../ssh-proxy/host-key.js';

export interface Host {
  name: string;
  argv: string[];
  knownHosts: string;
  /** The socket of the shared connection, if there can be one. */
  controlPath: string | undefined;
}

/** ssh has no way to escape what `unfit` matches. It expands `%`. */
function escaped(text: string, unfit: RegExp): string {
  const [found] = unfit.exec(requireUtf8('for ssh,', text)) ?? [];
  if (found === undefined) return text.replaceAll('%', '%%');
  throw new FakeCmdError(
    'usage',
    `ssh's config can't hold the ${JSON.stringify(found)} in ${printable(text)}\nUse a path or a value without it.`,
  );
}

/** Double quotes where they will do, since Windows and some editors know no others. */
function commandWord(word: string): string {
  const text = escaped(word, IS_WINDOWS ? /[\0-\x1f"]/ : /[\0-\x1f]/);
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  // On Windows, a backslash escapes only where a quote follows.
  if (IS_WINDOWS) return `"${text.replace(/(?<!\\)\\+$/, '$&$&')}"`;
  // A backslash stands outside the quotes, since ssh takes it for an escape within them too.
  return /["$`\\!]/.test(text) ? `'${text.replace(/['\\]/g, "'\\$&'")}'` : `"${text}"`;
}

const pathWord = (path: string): string =>
  `"${escaped(withSlashes(path), /[\0-\x1f]|\$\{/).replace(/["\\]/g, '\\$&')}"`;

export function hostBlock({ name, argv, knownHosts, controlPath }: Host): string {
  const settings = [
    `ProxyCommand ${argv.map(commandWord).join(' ')}`,
    `HostKeyAlias ${HOST_KEY_ALIAS}`,
    'HostKeyAlgorithms ecdsa-sha2-nistp256',
    `UserKnownHostsFile ${pathWord(knownHosts)}`,
    // The quickest in the proxy. With a key exchange named, ssh does not warn that it is not post-quantum: it is on a pipe.
    'Ciphers aes128-gcm@openssh.com,aes128-ctr',
    'KexAlgorithms curve25519-sha256,ecdh-sha2-nistp256',
    // The reason for a failed connection is a banner, which a quieter level hides.
    'LogLevel INFO',
    // These undo a `Host *` of the user's, which would bring a refusal with every command.
    'ForwardAgent no',
    'ForwardX11 no',
    ...(controlPath ? ['ControlMaster auto', `ControlPath ${pathWord(controlPath)}`, 'ControlPersist 10m'] : []),
  ];
  return `Host ${name}\n${settings.map((setting) => `  ${setting}\n`).join('')}`;
}
