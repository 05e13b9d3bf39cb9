import type { Module } from '../config/language.ts';
import { markSteps } from './pipeline/steps.ts';

/** It notes which rule sets each proxy has, so it must come after every module that adds rules. */
export const coreModule: Module = { finishProxy: markSteps };
