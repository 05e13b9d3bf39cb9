import type { HttpListener } from '../model/listeners.ts';
import { frontendView } from './listener.ts';
import { Contribution, type Output } from './output.ts';
import { type AssembledFiles, TableFiles } from './table-files.ts';
import { type FrontendCommons, TEMPLATES } from './templates.ts';

interface Frontend {
  inputs: unknown[];
  output: Contribution;
  text: string;
  assembled: AssembledFiles;
}

/** Keeps each listener's frontend, so that a change of one Gateway's routes renders no other's again. */
export class Frontends {
  private kept = new Map<string, Frontend>();

  constructor(private readonly whole: Output) {}

  /** `commons` must follow from its `proxy` and the output's features. */
  render(listeners: readonly HttpListener[], commons: FrontendCommons): Frontend[] {
    const { whole } = this;
    const { proxy, options } = commons;
    const before = this.kept;
    const frontends = listeners.map((listener): [string, Frontend] => {
      const table = whole.table(listener.hostTable);
      const inputs = [listener, proxy, whole.features.version, table.version];
      const last = before.get(listener.name);
      if (last?.inputs.every((input, index) => input === inputs[index])) return [listener.name, last];
      const output = new Contribution(whole);
      const assembled: AssembledFiles = new Map();
      const view = frontendView(listener, { proxy, files: new TableFiles(table, output, assembled), options, output });
      return [
        listener.name,
        { inputs, output: output.seal(), text: TEMPLATES.frontend({ ...commons, ...view }), assembled },
      ];
    });
    this.kept = new Map(frontends);
    for (const [name, frontend] of before) if (this.kept.get(name) !== frontend) frontend.output.release();
    return [...this.kept.values()];
  }
}
