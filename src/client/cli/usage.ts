export const USAGE = `fake-cmd-client DIR [OPTIONS]                      the prompt
       fake-cmd-client DIR [OPTIONS] LINE...              one line of the prompt
       fake-cmd-client DIR [OPTIONS] -- COMMAND [ARG...]  a command, with stdin`;

export const SUMMARY = `A shell on the machine that runs fake-cmd-server in the shared folder DIR.
After --, a single word is a shell line and several words are an exact argv.
The options of cmd, such as --memory, may stand before -- or --rsh too.
DIR may be a name from remember, or be left out if FAKE_CMD_DIR is set.`;

export const HINT = 'See fake-cmd-client --help.';
