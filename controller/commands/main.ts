import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { main as proxyMain } from '../../proxy/index.ts';
import type { ControllerFlags } from './controller.ts';
import type { ExplainFlags } from './explain.ts';
import {
  type CommonFlags,
  type ConvertFlags,
  type ReportFlags,
  type ServingFlags,
  type WafFlags,
  addCommonFlags,
  addConvertFlags,
  addReportFlags,
  addServingFlags,
  addWafFlags,
  seconds,
} from './flags.ts';
import { translateNginxFlags } from './nginx-flags.ts';
import { printable } from './terminal.ts';

const CONFIG_DIR = ['--config-dir <folder>', 'where haproxy.cfg and its files are written'] as const;
const MASTER_SOCKET = ['--master-socket <path>', "the proxy's master socket (its -S)"] as const;

/** Watches and timers outlive a controller, so it ends the process itself. */
async function exitAfter(serving: Promise<void>): Promise<void> {
  await serving.catch(report);
  process.exit();
}

function report(error: unknown): void {
  // An error of the language's own kinds is our bug, and its stack belongs in the bug report.
  const isBug = error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError;
  const text = `fairlead: ${isBug ? error.stack : (error as Error).message}`;
  console.error(text.split('\n').map(printable).join('\n'));
  process.exitCode = 1;
}

export function controllerCommand(notes: string[] = []): Command {
  return addServingFlags(new Command('controller').requiredOption(...CONFIG_DIR).requiredOption(...MASTER_SOCKET))
    .description('watch objects, write the config, and reload a proxy that runs beside it')
    .action(async (flags: ControllerFlags) => {
      const { Controller } = await import('./controller.ts');
      await exitAfter(new Controller({ ...flags, notes }).run({ withProxy: false }));
    });
}

function runCommand(notes: string[]): Command {
  return addServingFlags(new Command('run').option(...CONFIG_DIR).option(...MASTER_SOCKET))
    .description('run the controller and the proxy together on this machine')
    .option('--drain-timeout <seconds>', 'how long requests under way get to finish at shutdown', seconds, 30)
    .action(async (flags: ServingFlags) => exitAfter((await import('./run.ts')).run({ ...flags, notes })));
}

function renderCommand(): Command {
  return addCommonFlags(new Command('render').requiredOption(...CONFIG_DIR))
    .description('write haproxy.cfg and its files, once')
    .action(async (flags: CommonFlags & { configDir: string }) => (await import('./render.ts')).render(flags));
}

function checkCommand(): Command {
  return addReportFlags(new Command('check'))
    .description("report every problem and every annotation's fate; exit 1 if a route would be lost or closed")
    .action(async (flags: ReportFlags) => (await import('./check.ts')).check(flags));
}

function convertCommand(): Command {
  return addConvertFlags(new Command('convert'))
    .description('print the Gateway, routes and policies that do what the Ingresses do; exit 2 if something differs')
    .action(async (flags: ConvertFlags) => (await import('./convert.ts')).convert(flags));
}

function explainCommand(): Command {
  const command = new Command('explain')
    .argument('<url>', 'the request, such as https://shop.example.com/cart')
    .option('-X, --request <method>', 'its method', 'GET')
    .option('--gateway <namespace/name>', 'the Gateway at which it arrives (default: the Ingresses, then any Gateway)')
    .option(
      '-H, --header <header>',
      'one of its headers, as "Name: value"; repeatable',
      (line, lines: string[] | undefined) => [...(lines ?? []), line],
    );
  return addReportFlags(command)
    .description('show which Ingress, rule, settings and endpoints serve a request, and why')
    .action(async (url: string, flags: ExplainFlags) => (await import('./explain.ts')).explain(url, flags));
}

function wafCommand(): Command {
  return addWafFlags(new Command('waf'))
    .description('run the web application firewall, an SPOE agent for this proxy or for HAProxy')
    .action(async (flags: WafFlags) => exitAfter((await import('./waf.ts')).waf(flags)));
}

export async function main(argv: string[]): Promise<void> {
  // HAProxy's flags have a parser of their own.
  if (argv[0] === 'proxy') return proxyMain(argv.slice(1));
  await runProgram(argv).catch(report);
}

async function runProgram(argv: string[]): Promise<void> {
  const { args, notes } = translateNginxFlags(argv);
  const program = new Command('fairlead')
    .description(manifest.description)
    .version(manifest.version)
    .addCommand(runCommand(notes))
    .addCommand(controllerCommand(notes))
    .addCommand(renderCommand())
    .addCommand(checkCommand())
    .addCommand(explainCommand())
    .addCommand(convertCommand())
    .addCommand(wafCommand())
    .addCommand(new Command('proxy').description("run the proxy alone, with HAProxy's flags"));
  // The commands that serve put the notes in their log.
  if (!['run', 'controller'].includes(args[0] ?? '')) for (const note of notes) console.error(`note: ${note}`);
  await program.parseAsync(args, { from: 'user' });
}
