// The settings of -o that change what runs, or what is forwarded.
import { describe, expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { forSuite } from '../support/lifetime.js';
import { launchSsh } from './support.js';

describe('fake-cmd-ssh', () => {
  const share = forSuite(serve);
  const ssh = (settings, command, options) =>
    launchSsh(
      share,
      [...settings.flatMap((setting) => ['-o', setting]), `me@${share.dir}`, ...(command ? [command] : [])],
      { input: 'input\n', ...options },
    ).done;

  test.for([
    [['RemoteCommand=echo 100%% %r; cat'], undefined, '100% me\ninput\n'],
    [['remotecommand echo first', 'RemoteCommand=echo second'], undefined, 'first\n'],
    [['RemoteCommand=none'], 'echo plain', 'plain\n'],
    [['StdinNull="yes"', 'GatewayPorts=yes'], 'cat', ''],
    [['RequestTTY=force', 'StdinNull=yes'], 'test -t 1 && echo terminal', 'terminal\r\n'],
    [['SetEnv=A="a b" B=\'$c\' A=later', 'SetEnv=C=second'], 'echo "$A|$B|$C"', 'a b|$c|\n'],
    [['SendEnv=X_* Y', 'SendEnv=Z', 'SendEnv=-Y'], 'echo $X_1 $Y $Z', 'x z\n'],
    [['SendEnv=Y', 'SetEnv=Y=set'], 'echo $Y', 'set\n'],
    [['RemoteForward=1 localhost:2', 'ClearAllForwardings=yes', 'ForwardAgent=no', 'Tunnel=no'], 'echo ran', 'ran\n'],
  ])('honours %j', async ([settings, command, stdout]) => {
    expect(await ssh(settings, command, { env: { X_1: 'x', Y: 'y', Z: 'z' } })).toMatchObject({
      status: 0,
      stdout,
      stderr: '',
    });
  });

  test.for([
    ['RemoteCommand=true'],
    ['RemoteForward=1 localhost:2'],
    ['DynamicForward=1080'],
    ['Tunnel=yes'],
    ['GatewayPorts=yes', 'LocalForward=1 localhost:2'],
    ['ForkAfterAuthentication=yes'],
    ['LocalCommand=true', 'PermitLocalCommand=yes'],
    ['SetEnv=A'],
    ['SendEnv=A=b'],
    ['RequestTTY=maybe'],
    ['SessionType=other'],
  ])('refuses %s by name', async (settings) => {
    const stderr = expect.stringContaining(settings[0].split('=')[0]);
    expect(await ssh(settings, 'echo ran')).toMatchObject({ status: 255, stdout: '', stderr });
  });

  test.for(['ForwardAgent', 'ForwardX11'])('says that it runs the command without %s', async (name) => {
    const stderr = expect.stringContaining('is not forwarded');
    expect(await ssh([`${name}=yes`], 'echo ran')).toMatchObject({ status: 0, stdout: 'ran\n', stderr });
  });

  test("--rsh joins SetEnv's variables with --env's", async () => {
    const { stdout } = await share.client(['--env', 'A=a', '--rsh', '-o', 'SetEnv=B=b', 'host', 'echo $A$B']);
    expect(stdout).toBe('ab\n');
  });
});
