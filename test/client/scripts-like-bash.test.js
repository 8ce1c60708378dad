// Where a script's statements end, held to bash's own parser.
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitStatements } from '../../src/client/commands/line/statements.js';
import { scan } from '../../src/common/shell/syntax.js';

const seed = Number(process.env.FAKE_CMD_TEST_SEED ?? 20_263);
const numRuns = Number(process.env.FAKE_CMD_TEST_RUNS ?? 400);

const oneOf = (...texts) => fc.constantFrom(...texts);
/** A template whose parts are arbitraries. */
const form = (texts, ...parts) => fc.tuple(...parts).map((values) => String.raw({ raw: texts }, ...values));
const some = (part, between, maxLength = 3) =>
  fc.array(part, { minLength: 1, maxLength }).map((parts) => parts.join(between));

const keyword = oneOf(...'if then fi for in do done case esac while until select function time { } [[ ]] !'.split(' '));
const plain = oneOf(
  'a',
  'x.y',
  '-n',
  'a#b',
  '$#',
  '$$',
  '${#x}',
  '{a,b}',
  '=',
  '界',
  '\\;',
  '\\(',
  "\\'",
  '\\#',
  'a\\\nb',
);
const prose = some(fc.oneof(keyword, oneOf('#', '(', ')', ';', '|', '<<E', '\n', '\t', '&&')), ' ');
const blank = oneOf(' ', ' ', ' ', '\t', ' \\\n');
const gap = oneOf(' ', ' ', '\n', '\n\n', " # it's (\n");
const end = oneOf('; ', '\n', ' &\n', ' # fi\n', ';\n\n');

/** Each form of delimiter, with the lines that don't end its document and those that do. */
const DOCUMENTS = [
  ...["'E'", '"E"', '\\E', "E''", "$'E'"].map((word) => [`<<${word}`, ['\tE', 'a\\', 'E\\'], ['E']]),
  ['<<E', ['\tE', 'a\\\nE', 'a\\\\'], ['E', 'E\\\n']],
  ['<<-E', ['\t E', 'a\\\n\tE'], ['E', '\t\tE']],
  ["<<- 'E'", ['\ta\\'], ['\tE']],
  ["<<'E F'", ['E'], ['E F']],
];
const documentLine = oneOf(' E', 'E ', 'xE', "it's", '"', 'fi', 'done', '# (', 'cat <<F', '');
const document = oneOf(...DOCUMENTS).chain(([operator, others, lasts]) =>
  fc.tuple(fc.constant(operator), some(fc.oneof(documentLine, oneOf(...others)), '\n'), oneOf(...lasts)),
);
const withDocuments = fc
  .tuple(fc.array(document, { minLength: 1, maxLength: 2 }), oneOf('', ' | sort', ' >f # done'))
  .map(
    ([all, rest]) =>
      `cat ${all.map(([operator]) => operator).join(' ')}${rest}\n${all.map(([, body, last]) => `${body}\n${last}`).join('\n')}`,
  );

const { statement } = fc.letrec((tie) => {
  const nested = (...forms) => fc.oneof({ maxDepth: 3, depthIdentifier: 'script', depthSize: 'medium' }, ...forms);
  const [word, list, command, compound] = ['word', 'list', 'command', 'compound'].map((name) => tie(name));
  const argument = fc.oneof(word, keyword);
  const pattern = fc.oneof(oneOf('if', 'do', 'case', '{', '*', '@(a|b)', '"esac"', 'a|done'), plain);
  const arm = form`${oneOf('', '(')}${pattern})${gap}${list}${oneOf(';;', ';&', ';;&')}${gap}`;
  return {
    word: nested(
      plain,
      form`'${prose}"\\'`,
      form`"${prose}'\\""`,
      form`$'${prose}\\''`,
      form`$(${gap}${list})`,
      form`"a $(${gap}${list}) b"`,
      form`<(${gap}${list})${oneOf('', '#a')}`,
      form`\${x:-${oneOf("'}'", '"}"', 'a #b', 'a\nb', '(', '${y}')}}`,
      oneOf('"${x:-\'}"\'}"', '`a\n# b`', '$((1 << 2))', '$(( (1)\n+ 2 ))', '$[1 << 2]', '$((a); b)', '+(if|(b c))'),
    ),
    compound: fc.oneof(
      form`if ${list}then${gap}${list}${fc.oneof(fc.constant(''), form`else ${list}`, form`elif ${list}then ${list}`)}fi`,
      form`${oneOf('while', 'until')} ${list}do${gap}${list}done`,
      form`${oneOf('for', 'select')} ${oneOf('x', 'if', 'do')}${oneOf(' ', '\n')}in ${some(argument, ' ')}${oneOf('; ', '\n')}${fc.oneof(form`do ${list}done`, form`{ ${list}}`)}`,
      form`for ${oneOf('x ', 'x; ', 'x\n', '((i = 1; i << 2; i++)) ', '((;\n;)); ')}do ${list}done`,
      form`case ${argument}${gap}in${gap}${some(arm, '', 2)}${fc.oneof(fc.constant(''), form`z) ${list}`)}esac`,
      form`{ ${list}}`,
      form`( ${list})`,
      form`${oneOf('{', 'if a; then', 'while a; do').chain((opener) => form`${fc.constant(opener)} ${oneOf('(a)', '{ a; }', '((1))', '[[ a ]]', 'if a; then b; fi')} ${fc.constant({ '{': '}', i: 'fi', w: 'done' }[opener[0]])}`)}`,
      form`[[ ${some(oneOf('if < do', '( case )', '-n {', 'a =~ ^(b|#c d)+$', 'a =~ (if)|b', 'a == @(b|c)'), ' &&\n')} ]]`,
      oneOf('((x <<= 1))', '((1 +\n2))', '((a); b)', 'case x in esac'),
    ),
    command: nested(
      form`a${blank}${some(argument, ' ')}`,
      form`${oneOf('x=1', 'x[1<<2]=a', '>if', '2>&1', '{fd}<done', '<<<case')} ${oneOf('if', 'case', '{', 'a')}`,
      form`${oneOf('x=', 'x+=', 'declare -a x=')}(${some(
        fc.oneof(
          keyword.filter((text) => text !== '[['),
          plain,
          oneOf('[1<<2]=a', "')'", '\n', '# )\n'),
        ),
        ' ',
      )})`,
      form`${compound}${oneOf('', '', ' >f', ' 2>&1')}`,
      form`${oneOf('f()', 'f ( )', 'function f ', 'function f()', 'function if ')}${gap}{ ${list}}`,
      form`f()${gap}${compound}`,
      form`${oneOf('coproc', 'coproc name')} { ${list}}`,
    ),
    pipeline: fc.oneof(
      { weight: 4, arbitrary: command },
      form`${command} ${oneOf('&&', '||', '|', '|&')}${gap}${command}`,
      form`${oneOf('!', 'time', 'time -p')} ${command}`,
    ),
    list: some(nested(form`a${end}`, form`${tie('pipeline')}${end}`, form`${withDocuments}\n`), '', 2),
    statement: fc.oneof(
      { weight: 4, arbitrary: form`${tie('pipeline')}${oneOf('', ';', ' &', ' # a \\')}` },
      withDocuments,
    ),
  };
});

/** What bash makes of each text: `complete`, `unfinished`, or an error message. */
function askBash(texts) {
  const loop = `while IFS= read -rd '' text; do (eval "set -n"$'\\n'"$text") 2>&1 </dev/null; printf '\\0'; done`;
  const input = texts.map((text) => `${text}\0`).join('');
  const answers = execFileSync('bash', ['--norc', '-O', 'extglob', '-c', loop], {
    input,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
    env: { PATH: process.env.PATH },
  });
  return answers
    .split('\0')
    .slice(0, -1)
    .map((said) => (said === '' ? 'complete' : /end.of.file|EOF/.test(said) ? 'unfinished' : said));
}

const prefixesOf = (text) => [...text.matchAll(/\n|$/g)].map(({ index }) => text.slice(0, index));

test('a statement ends at the very line where it ends for bash', () => {
  const generated = fc.sample(statement, { seed, numRuns });
  // bash itself is wrong about a few forms, which differ from version to version.
  const verdicts = askBash(generated.map((text) => `${text}\n`));
  const valid = generated.filter((_text, index) => verdicts[index] === 'complete');
  expect(valid.length).toBeGreaterThan(0.8 * numRuns);

  // At the end of its input, bash forgives a backslash.
  const prefixes = valid.flatMap(prefixesOf).filter((text) => !text.endsWith('\\'));
  const answers = askBash(prefixes.map((text) => `${text}\n`));
  const differing = prefixes.filter((text, index) => scan(text).unfinished === (answers[index] === 'complete'));
  expect(differing.sort((a, b) => a.length - b.length).slice(0, 3)).toEqual([]);
  expect(splitStatements(valid.join('\n'))).toEqual(valid);
});

test.each([
  "cat >f <<'EOF'\n\tEOF\nrm x\nEOF",
  'cat <<EOF\ntext\\\nEOF\nrm x\nEOF',
  "cat <<''\nrm x\n",
  'groups=(case control)',
  'case $x in\nif|for) a ;;\nesac',
  'f()\n{\nrm x\n}',
  '!(case x in a) b ;; esac)',
  'x=$(cat <<E\ntext\nE)',
  'if false; then\n)\nrm x\nfi',
])('%j is one statement', (text) => {
  expect(splitStatements(`${text}\nnext`)).toEqual([text, 'next']);
});

test.each(['(', '((', '$((', '(( $( ', 'a=(', '@(', '<(', '${', 'x[', '[[ a =~ ('])(
  'a text of many %j is read to its end',
  (piece) => {
    const text = piece.repeat(20_000) + ' ) '.repeat(20_000);
    expect(scan(text).tokens.at(-1).end).toBeGreaterThanOrEqual(text.length - 1);
  },
);
