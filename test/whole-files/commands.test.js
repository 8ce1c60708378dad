import { serveCopies } from './synchroniser.js';
import { mainScenarios, otherScenarios } from './scenarios.js';

async function serve(args) {
  const share = await serveCopies(args);
  return { ...share, serverDir: share.far.dir };
}

mainScenarios(serve);
otherScenarios(serve);
