import { mkdirSync, writeFileSync } from 'node:fs';
import { completionScripts } from './completion.mjs';
import { manPage } from './man.mjs';
import { describePrograms, loadTables } from './programs.mjs';

/** Writes the completion scripts and the man pages. */
export async function writeManuals(outdir) {
  const tables = await loadTables(outdir);
  const programs = await describePrograms(tables);
  for (const folder of ['completions', 'man']) mkdirSync(`${outdir}/${folder}`, { recursive: true });
  for (const [shell, text] of Object.entries(completionScripts(programs)))
    writeFileSync(`${outdir}/completions/${tables.COMPLETION_FILES[shell]}`, text);
  for (const program of programs)
    writeFileSync(`${outdir}/man/${program.name}.1`, manPage(program, programs, tables.VERSION));
}
