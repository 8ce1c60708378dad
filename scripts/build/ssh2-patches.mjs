// Changes to ssh2 as it is bundled. Its version is pinned, and the build fails if a text is not found exactly once.
import { readFile } from 'node:fs/promises';

/** By file: pairs of a text and its replacement. */
const PATCHES = {
  'protocol/constants.js': [["cpuInfo = require('cpu-features')();", '']],
  'protocol/crypto.js': [
    ["binding = require('./crypto/build/Release/sshcrypto.node');", ''],
    // ChaCha20 is not offered, and its WebAssembly can't start under `ulimit -v`.
    ["POLY1305_WASM_MODULE = await require('./crypto/poly1305.js')();", 'return resolve();'],
    // sshd's limit. A longer command line would end the connection.
    ['const MAX_PACKET_SIZE = 35000;', 'const MAX_PACKET_SIZE = 256 * 1024;'],
  ],
  'protocol/handlers.misc.js': [
    // A terminal's modes are read from their second byte on, and no name is found for any. They now go by number.
    ['bufferParser.init(modesBinary, 1);', 'bufferParser.init(modesBinary, 0);'],
    ['TERMINAL_MODE_BY_VALUE[opcode];', 'opcode;'],
    // A command and a variable's value are bytes, and need not be UTF-8.
    [/(?<=case 'exec':[^;]*)bufferParser\.readString\(true\)/g, "bufferParser.readString()?.toString('latin1')"],
    [/(?<=case 'env':[^;]*;[^;]*)bufferParser\.readString\(true\)/g, "bufferParser.readString()?.toString('latin1')"],
  ],
  'server.js': [
    // The refusal of a channel can have a text and a code.
    [/(?<=let accept;\s*)const reject = \(\) => \{/g, "const reject = (text = '', code) => { reason ??= code;"],
    ["proto.channelOpenFail(info.sender, reason, '');", 'proto.channelOpenFail(info.sender, reason, text);'],
    // Signals and resizes are passed over once the client has closed its input.
    [/channel\._ending = true;(?=\s*channel\.emit\('eof'\))/g, ''],
    // A request about a running command gets no answer, for which PuTTY and paramiko wait.
    [/ \|\| session\._channel(?=\)\s*return;\s*replied = true;\s*proto\.channelFailure)/g, ''],
    [/ \|\| session\._channel(?=\)\s*return;\s*replied = true;\s*proto\.channelSuccess)/g, ''],
    // OpenSSH's "end of write": the reader of the command's output has gone.
    ["case 'signal':", "case 'eow@openssh.com': session.emit('eow'); return; case 'signal':"],
    // Output that has once waited for the window is sent a second time when stderr waits.
    [
      'channel._write(channel._chunk, null, channel._chunkcb);',
      'const { _chunk, _chunkcb } = channel; channel._chunk = channel._chunkcb = undefined; channel._write(_chunk, null, _chunkcb);',
    ],
    // The closing of a session that has run nothing is not confirmed.
    [
      /(?<=channel\.emit\('close'\);\s*)channel = channel\._channel;/g,
      'channel = channel._channel ?? new Channel(this, channel._chanInfo, { server: true });',
    ],
  ],
};

function patched(file, source) {
  return PATCHES[file].reduce((text, [from, to]) => {
    const parts = text.split(from);
    if (parts.length !== 2) throw new Error(`ssh2's ${file} has ${from} ${parts.length - 1} times, and not once`);
    return parts.join(to);
  }, source);
}

export const patchedSsh2 = {
  name: 'patched-ssh2',
  setup({ onLoad }) {
    onLoad({ filter: /node_modules\/ssh2\/lib\// }, async ({ path }) => {
      const file = path.replace(/.*\/ssh2\/lib\//, '');
      return file in PATCHES ? { contents: patched(file, await readFile(path, 'utf8')) } : undefined;
    });
  },
};
