import type { Sample } from '../sample.ts';

/** This process's copy of the `proc` scope. The sample service keeps it in step with the other processes. */
export const processVariables = {
  values: new Map<string, Sample>(),
  /** Told of each change that is made here. */
  onChange: (_name: string): void => {},
};
