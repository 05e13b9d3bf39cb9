import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './cleanup.js';
import { eventually } from './eventually.js';
import { freePort } from './ports.js';
import { startProcess } from './processes.js';
import { findProgram } from './programs.js';

/** The samples of a scrape, each as `{name, labels, value}`. */
export function parseMetrics(text) {
  return [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = '', value]) => ({
    name,
    labels: Object.fromEntries(
      [...labels.matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g)].map(([, label, quoted]) => [label, JSON.parse(quoted)]),
    ),
    value: Number(value),
  }));
}

/**
 * Starts real Prometheus, scraping these loopback ports. `query` gives the result as an object, whose keys are the
 * values of each sample's labels in the order of the labels' names.
 */
export async function startPrometheus(ports) {
  const [dir, port] = [tempDir(), await freePort()];
  const job = { job_name: 'test', static_configs: [{ targets: ports.map((each) => `127.0.0.1:${each}`) }] };
  const config = { global: { scrape_interval: '1s', scrape_timeout: '1s' }, scrape_configs: [job] };
  writeFileSync(join(dir, 'prometheus.yml'), JSON.stringify(config));
  startProcess(findProgram('prometheus'), [
    `--config.file=${dir}/prometheus.yml`,
    `--storage.tsdb.path=${dir}/data`,
    `--web.listen-address=127.0.0.1:${port}`,
  ]);
  let time;
  const query = async (text) => {
    const response = await fetch(`http://127.0.0.1:${port}/api/v1/query?${new URLSearchParams({ query: text, time })}`);
    const { data, error } = await response.json();
    if (error) throw new Error(`${text}: ${error}`);
    return Object.fromEntries(data.result.map(({ metric, value }) => [Object.values(metric).join(' '), +value[1]]));
  };
  /** Waits for a scrape of each port that began after this call. Queries are then answered as of that moment. */
  const scraped = (since = Date.now() / 1000) =>
    eventually(
      async () => {
        // A scrape is stored under the time at which it began, so one that is under way must not count later.
        time = Date.now() / 1000 - 1.5;
        return (await query(`count(timestamp(up) > ${since} and up == 1)`))[''] === ports.length;
      },
      {
        timeout: 60_000,
      },
    );
  await scraped();
  return { query, scraped };
}
