import { expect } from 'vitest';
import { checkConfig, onBoth } from '../support/index.js';

const AGENT = 'spoe-agent a\n use-backend agents\n timeout processing 1s\n';
const MESSAGE = 'spoe-message m\n event on-client-session\n';
const GROUPS = `${AGENT} groups g h\n${MESSAGE}spoe-group g\n messages m\nspoe-group h\n`;
const FILTER = 'filter spoe config spoe.conf';

/** The lines of a frontend, the filter's file, and what is said of them. */
const REFUSED = {
  'no file': ['filter spoe', '', /haproxy.cfg:3.*needs 'config <file>'/],
  'an unknown engine': [
    'filter spoe engine e config spoe.conf',
    `[other]\n${AGENT}`,
    /no 'spoe-agent' section under \[e\]/,
  ],
  'two engines of one name': [`${FILTER}\n ${FILTER}`, `${AGENT} messages m\n${MESSAGE}`, /another SPOE engine/],
  'an unknown message': [FILTER, `${AGENT} messages n\n${MESSAGE}`, /spoe.conf:4.*no 'spoe-message' section named 'n'/],
  'an unknown backend': [FILTER, `${AGENT} use-backend agent\n messages m\n${MESSAGE}`, /no backend 'agent'.*'agents'/],
  'a frame beyond the buffer': [FILTER, `${AGENT} max-frame-size 20000\n messages m\n${MESSAGE}`, /spoe.conf:4.*16380/],
  'a message in two groups': [FILTER, `${GROUPS} messages m\n`, /spoe.conf:10.*'m' is used twice/],
  'an unknown group': [`${FILTER}\n http-request send-spoe-group a i`, GROUPS, /haproxy.cfg:4.*no group 'i'/],
  'a group without its filter': ['http-request send-spoe-group a g', '', /no 'filter spoe' with the engine 'a'/],
};

for (const [name, [lines, file, message]] of Object.entries(REFUSED)) {
  onBoth(`refuses ${name}`, async (engine) => {
    const config = `frontend web\n bind 127.0.0.1:{{port}}\n ${lines}\nbackend agents\n mode tcp\n`;
    const { ok, output } = await checkConfig(engine, config, { files: { 'spoe.conf': file } });
    expect(ok).toBe(false);
    if (engine === 'fairlead') expect(output).toMatch(message);
  });
}
