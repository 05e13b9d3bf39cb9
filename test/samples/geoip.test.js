import { expect, test } from 'vitest';
import { checkConfig, startProxy } from '../support/index.js';
import { mmdb } from '../support/mmdb.js';
import { table } from './table.js';

const CITIES = mmdb({
  '192.0.2.0/24': {
    city: { names: { en: 'K\u00f6ln' }, geoname_id: 2886242 },
    location: { latitude: 50.93 },
    subdivisions: [{ iso_code: 'NW' }],
    is_anonymous: true,
  },
  '2001:db8::/32': { city: { names: { en: 'Oslo' } } },
});

table(
  'GeoIP',
  {
    global: 'x-geoip-database {{dir}}',
    files: { 'c.mmdb': CITIES, 'a.mmdb': mmdb({ '192.0.0.0/16': { isp: 'Net' } }) },
  },
  String.raw`
  ipv4(192.0.2.9),x-geoip(city.names.en) ~> K\xc3\xb6ln
  str(::ffff:192.0.2.9),x-geoip(city.geoname_id) ~> 2886242
  ipv4(192.0.2.9),x-geoip(location.latitude) ~> 50.93
  ipv4(192.0.2.9),x-geoip(subdivisions.0.iso_code) ~> NW
  ipv4(192.0.2.9),x-geoip(is_anonymous,0) ~> 1
  ipv4(192.0.2.9),x-geoip(city,none) ~> none
  ipv4(192.0.2.9),x-geoip(city.constructor.name,none) ~> none
  ipv4(192.0.3.9),x-geoip(city.names.en,none) ~> none
  ipv6(2001:db8::1),x-geoip(city.names.en) ~> Oslo
  ipv4(192.0.2.9),x-geoip(isp) ~> Net
`,
);

const config = `
  global
    x-geoip-database {{dir}}/c.mmdb
  frontend web
    bind 127.0.0.1:{{port}}
    http-request return status 200 hdr x-country %[src,x-geoip(code)]`;

test('a reload takes up a new database', async () => {
  const files = (code) => ({ 'c.mmdb': mmdb({ '127.0.0.0/8': { code } }) });
  const proxy = await startProxy({ config, files: files('DE') });
  expect((await proxy.request()).headers['x-country']).toBe('DE');
  await proxy.reload(undefined, files('NO'));
  expect((await proxy.request()).headers['x-country']).toBe('NO');
});

test.each([
  ['', 'is not a MaxMind database'],
  [CITIES.subarray(0, -100), 'is not a MaxMind database'],
  [CITIES.subarray(-200), 'is cut short'],
])('a broken database is a warning, and an error where no default stands in: %#', async (content, message) => {
  const files = { 'c.mmdb': content };
  const [strict, lenient] = [config, config.replace('(code)', '(code,)')].map((text) =>
    checkConfig('fairlead', text, { files }),
  );
  expect(await strict).toMatchObject({ ok: false, output: expect.stringContaining('there is no GeoIP database') });
  expect(await lenient).toMatchObject({ ok: true, output: expect.stringContaining(message) });
});
