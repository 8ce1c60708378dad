// A man page for each command.

const CLIENT_ENVIRONMENT = {
  FAKE_CMD_DIR: 'the shared folder, or a remembered name, where none is given',
  FAKE_CMD_PREDICT: 'when typed keys show ahead of their echo: auto, always or never',
};
const CLIENT_FILES = {
  '~/.config/fake-cmd/names.yaml': 'the remembered names; XDG_CONFIG_HOME moves it',
  '~/.local/state/fake-cmd': "the client's key, the servers' pinned keys and the history; XDG_STATE_HOME moves it",
};

/** What no table has. */
const SECTIONS = {
  'fake-cmd-client': {
    'EXIT STATUS': {
      "the command's own": 'it exited; 128 + N means that signal N ended it',
      1: "one of the client's own commands failed",
      2: "a mistake in the client's arguments",
      124: 'a timeout',
      125: 'the server refused, or the container could not start',
      255: 'no server, or the connection was lost',
    },
    ENVIRONMENT: CLIENT_ENVIRONMENT,
    FILES: CLIENT_FILES,
  },
  'fake-cmd-server': { FILES: { 'DIR/.fake-cmd': 'the files through which clients and the server talk' } },
  'fake-cmd-ssh': { ENVIRONMENT: CLIENT_ENVIRONMENT, FILES: CLIENT_FILES },
};

/** Unescaped, these would be requests to roff, or typographic marks that can't be pasted into a shell. */
const ESCAPES = { '\\': '\\e', '-': '\\-', "'": '\\(aq', '`': '\\(ga', '~': '\\(ti', '^': '\\(ha', '"': '\\(dq' };
const roff = (text) => text.replace(/[\\\-'`~^"]/g, (char) => ESCAPES[char]).replace(/^\./gm, '\\&.');
const item = (term, text) => `.TP\n\\fB${roff(term)}\\fR\n${roff(text)}`;
const optionItems = (options) => options.map(({ term, description }) => item(term, description));

function optionLines(options) {
  const groups = [...new Set([undefined, ...options.map(({ group }) => group)])];
  return groups.flatMap((heading) => [
    ...(heading ? [`.SS ${roff(heading.replace(/:$/, ''))}`] : []),
    ...optionItems(options.filter(({ group }) => group === heading)),
  ]);
}

/** Most of the options of `cmd` are also those of several other commands, and are described only once. */
function commandLines({ usage, summary, options }, sharedOptions = []) {
  const isShared = ({ term, description }) =>
    sharedOptions.some((shared) => shared.term === term && shared.description === description);
  const shared = options.filter(isShared);
  const refers = shared.length > sharedOptions.length / 2;
  const own = options.filter((option) => !option.words.includes('--help') && !(refers && isShared(option)));
  const others = refers ? [`.PP\nAs under OPTIONS: ${roff(shared.map(({ words }) => words.at(-1)).join(', '))}.`] : [];
  const details = [...optionItems(own), ...others];
  return [item(usage, summary), ...(details.length > 0 ? ['.RS', ...details, '.RE'] : [])];
}

export function manPage(program, programs, version) {
  const { name, purpose, usage, paragraphs, options, commands, sharedOptions } = program;
  const others = programs.filter((other) => other !== program).map((other) => `\\fB${roff(other.name)}\\fR(1)`);
  const lines = [
    `.TH ${roff(name.toUpperCase())} 1 "" "fake\\-cmd ${version}" "User Commands"`,
    '.nh\n.ad l',
    `.SH NAME\n${roff(name)} \\- ${roff(purpose)}`,
    '.SH SYNOPSIS',
    // A usage line may end in a remark, after two blanks.
    roff(usage.replace(/^ +/gm, '').replace(/ {2,}.*/g, '')).replaceAll('\n', '\n.br\n'),
    '.SH DESCRIPTION',
    paragraphs.map(roff).join('\n.PP\n'),
    '.SH OPTIONS',
    ...optionLines(options),
    ...(commands.length > 0 ? ['.SH COMMANDS', ...commands.flatMap((each) => commandLines(each, sharedOptions))] : []),
    ...Object.entries(SECTIONS[name]).flatMap(([heading, items]) => [
      `.SH ${heading}`,
      ...Object.entries(items).map(([term, text]) => item(term, text)),
    ]),
    `.SH SEE ALSO\n${others.join(', ')}\n.PP\nThe whole manual is in the package\\(aqs folder docs.`,
  ];
  return `${lines.join('\n')}\n`;
}
