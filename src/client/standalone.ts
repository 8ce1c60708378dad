#!/usr/bin/env node
// The entry of the client that is one file.
import { lstatSync } from 'node:fs';
import { main } from './main.js';

// This file may be copied under any name. Only a link to it is a shim.
if (!lstatSync(process.argv[1] ?? '').isSymbolicLink()) process.env['FAKE_CMD_CALLED_AS'] ??= 'fake-cmd-client';
await main(process.argv.slice(2));
