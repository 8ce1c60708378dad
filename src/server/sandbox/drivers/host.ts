import { localDriver } from './local/driver.js';
import type { OpenDriver } from './types.js';

export const openHost: OpenDriver = (tools) => localDriver(tools, 'host', undefined);
