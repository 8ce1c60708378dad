// Each script runs in a real interactive bash and in a session, and must print the same.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../support/commands.js';
import { needsPrograms, programLack, skipFor } from '../support/needs.js';
import { serveWithBashrc } from './support.js';

const MODULES = '/usr/share/modules/init/bash';
const CONDA = readFileSync(new URL('conda-hook.sh', import.meta.url), 'utf8');

async function expectLikeBash(script, bashrc = '') {
  const share = await serveWithBashrc(bashrc);
  const lines = [...script.trim().split('\n'), 'echo end'];
  const ours = await share.lines(lines);
  const options = { cwd: share.work, env: share.serverEnv, input: `${lines.join('\n')}\n`, detached: true };
  const real = spawnSync('bash', ['--noediting', '-i', '+H'], options).stdout.toString('latin1');
  expect(real).toMatch(/\nend\n$/);
  // The session's PATH ends in the folder of the command `job`.
  expect(ours.bytes.toString('latin1').replaceAll(`:${ROOT}dist/libexec`, ''), ours.stderr).toContain(
    real.slice(real.indexOf('begin\n')),
  );
  return ours;
}

const SCRIPTS = {
  variables: String.raw`
plain='a  b'; export OUT=$'two\nlines "q" \\ $x' BYTES=$'caf\xe9\x1e\x1f\x1d\x1c'; list=(1 'two 2' [7]=$'\n'); declare -A map=(['k ]']=v)
declare -i n=3; declare -n ref=plain; readonly fixed=1; declare -l low; export LATER; unset HOME; export -n PATH
n+=4; ref+=c; low=ABC; LATER=1; list+=(x); set -- 'one 1' two; IFS=:
declare -p plain OUT BYTES list map n ref fixed low LATER HOME; echo "$#,$*"; /usr/bin/printenv OUT BYTES LATER PATH
unset plain list; unset -n ref; unset IFS
declare -p plain list ref IFS; /usr/bin/env | grep -c fake_cmd`,
  'functions and aliases': String.raw`
shopt -s extglob
f() { case $1 in +([0-9])) echo number ;; *) echo other ;; esac; }; my-g() { echo g; }; export -f f; alias say='echo "it'\''s"' echo='echo +'
shopt -u extglob; cd() { builtin cd "$@" && echo moved; }; printf() { :; }; declare() { :; }
f 12; my-g; say so; bash -c 'f x'; cd /; v=1
unalias echo; unset -f my-g
type -t my-g say f; echo $v; pwd
ls() { w=1; }; alias cat='w=2 && :'
ls
echo $w
cat
echo $w
time builtin cd /usr
pwd`,
  'options, umask and limits': String.raw`
set -u -f -o pipefail; shopt -s nullglob; shopt -u extquote; umask 027; ulimit -n 200; ulimit -S -c 0
false | true; echo $? *; shopt nullglob extquote; umask; ulimit -Sn; ulimit -Hn
kept=1; echo $missing
echo $kept; set +uf -a
auto=1
printenv auto; env | grep -c fake_cmd; set +a -e
false && true
echo $? still; set +e`,
  'folders and status': String.raw`
mkdir -p a/b; ln -sfn a/b link; cd link && false
echo $?; pwd; cd -
(exit 7)

echo $?; pushd a; pushd /usr
dirs -l; popd
popd; mkdir gone; cd gone
rmdir ../gone
cd ..
pwd`,
};

test.for(Object.entries(SCRIPTS))('%s last as in bash', async ([, script]) => {
  await expectLikeBash(`echo begin${script}`);
});

test('a venv is activated and deactivated', async (context) => {
  needsPrograms(context, 'python3');
  const { stdout } = await expectLikeBash(`echo begin; python3 -m venv --without-pip v
source v/bin/activate
python -c 'import sys; print(sys.prefix)'
deactivate
echo "[$VIRTUAL_ENV]"; command -v python3 deactivate`);
  expect(stdout).toMatch(/\/work\/v\n\[\]\n/);
});

test('Environment Modules load and unload', async (context) => {
  skipFor(context, existsSync(MODULES) ? undefined : 'Environment Modules is not installed');
  needsPrograms(context, 'tclsh');
  const { stdout } = await expectLikeBash(
    String.raw`echo begin; mkdir -p m; printf '#%%Module\nsetenv TOOL 1\nprepend-path PATH /opt/tool\nset-alias t {echo tool}\n' >m/tool
module use $PWD/m
module load tool
echo "[$TOOL] $PATH"; t
module unload tool
echo "[$TOOL] $PATH"; type -t t`,
    `[ -z "$PS1" ] && return\n. ${MODULES}\n`,
  );
  expect(stdout).toMatch(/\[1\] \/opt\/tool:.*\ntool\n\[\] /);
});

test('a hook like conda’s works from a guarded ~/.bashrc', async () => {
  const { stdout } = await expectLikeBash(
    `echo begin; mkdir -p ~/conda/envs/{a,b}
conda activate a
conda activate b
printenv CONDA_DEFAULT_ENV PATH
conda activate none
echo $?; conda deactivate
printenv CONDA_DEFAULT_ENV PATH`,
    `case $- in *i*) ;; *) return ;; esac\n${CONDA}`,
  );
  expect(stdout).toMatch(/^b\n.*envs\/b\/bin:/m);
});

test('conda itself activates and deactivates', async ({ skip }) => {
  // Debian has no conda, so even a run that has installed everything may lack it.
  skip(programLack('conda') !== undefined, 'conda is not installed');
  const { stdout } = await expectLikeBash(
    `echo begin; mkdir -p env/{bin,conda-meta}; touch env/conda-meta/history
conda activate ./env
echo "$CONDA_PREFIX \${PATH%%:*}"
conda deactivate
echo "$CONDA_DEFAULT_ENV $CONDA_SHLVL"`,
    `eval "$(${spawnSync('sh', ['-c', 'command -v conda']).stdout.toString().trim()} shell.bash hook)"\n`,
  );
  expect(stdout).toMatch(/\/work\/env \S+\/work\/env\/bin\n/);
});
