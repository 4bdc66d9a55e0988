// @ts-check
/** Preemption on QEMU's Cortex-M4F, with the MPU's guard in force. */

import { ARMV6M, M4F } from './preemption/machines.js';
import { testScenarios } from './preemption/scenarios.js';

[M4F, ARMV6M].forEach(testScenarios);
