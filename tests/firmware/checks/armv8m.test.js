// @ts-check
/** Preemption on QEMU's Cortex-M33, whose exception return value depends on the security state. */

import { NON_SECURE, SECURE } from './preemption/machines.js';
import { testScenarios } from './preemption/scenarios.js';

[SECURE, NON_SECURE].forEach(testScenarios);
