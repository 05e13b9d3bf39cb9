import type { Sample } from '../sample.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly processVariables: ProcessVariables;
  }
  interface MasterSlots {
    readonly processVariables: ProcessVariables;
  }
}

/** One process's copy of the `proc` scope. `SampleWorker` and `SampleMaster` keep it in step with the others. */
export class ProcessVariables {
  readonly values = new Map<string, Sample>();
  /** Told of each change that `set` makes. */
  onChange = (_name: string): void => {};

  set(name: string, value: Sample | undefined): true {
    if (value === undefined) this.values.delete(name);
    else this.values.set(name, value);
    this.onChange(name);
    return true;
  }
}
