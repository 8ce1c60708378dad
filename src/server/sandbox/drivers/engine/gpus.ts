import type { EngineName } from './engine.js';

const CDI_NAME = /^[a-z][\w.-]*\/[\w.-]+=[\w.:-]+$/i;
const DEVICE = /^\w[\w.:-]*$/;
const MOST_GPUS = 64;

export const GPU_FORMS = 'all, a count, device=0,1 or CDI names such as nvidia.com/gpu=0';

/** The options that give these GPUs, or undefined if the text is none of `GPU_FORMS`. It can't name another device. */
export function gpuOptions(engine: EngineName, gpus: string): string[] | undefined {
  const text = gpus.replace(/^"(.*)"$/, '$1');
  const names = text.split(',');
  if (names.every((name) => CDI_NAME.test(name))) return names.map((name) => `--device=${name}`);
  const nvidia = (devices: string[]): string[] => devices.map((device) => `--device=nvidia.com/gpu=${device}`);
  if (text === 'all') return engine === 'docker' ? ['--gpus=all'] : nvidia(['all']);
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MOST_GPUS) {
    return engine === 'docker' ? [`--gpus=${text}`] : nvidia([...Array(Number(text)).keys()].map(String));
  }
  const devices = /^device=(.*)$/.exec(text)?.[1]?.split(',');
  if (!devices?.every((device) => DEVICE.test(device))) return undefined;
  return engine === 'docker' ? [`--gpus="${text}"`] : nvidia(devices);
}
