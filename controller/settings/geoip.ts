/** Where in a database's record each variable is, by what follows `$geoip2_` in the names that ingress-nginx gave them. */
const FIELDS = new Map([
  ...['', 'city_'].flatMap((prefix): [string, string][] => [
    ...place(`${prefix}country`, 'country', 'iso_code'),
    ...place(`${prefix}continent`, 'continent', 'code'),
  ]),
  ...place('region', 'subdivisions.0', 'iso_code'),
  ...place('subregion', 'subdivisions.1', 'iso_code'),
  ['city', 'city.names.en'],
  ['city_geoname_id', 'city.geoname_id'],
  ['postal_code', 'postal.code'],
  ['dma_code', 'location.metro_code'],
  ['latitude', 'location.latitude'],
  ['longitude', 'location.longitude'],
  ['time_zone', 'location.time_zone'],
  ['asn', 'autonomous_system_number'],
  ['org', 'autonomous_system_organization'],
  ['isp', 'isp'],
  ['isp_org', 'organization'],
  ['connection_type', 'connection_type'],
  ['is_anon', 'is_anonymous'],
]);

/** A database leaves these out of a record where they are false. */
const FLAGS = new Set([
  'is_anonymous',
  'is_anonymous_vpn',
  'is_hosting_provider',
  'is_public_proxy',
  'is_tor_exit_node',
]);

function place(name: string, path: string, code: string): [string, string][] {
  return [
    [`${name}_code`, `${path}.${code}`],
    [`${name}_name`, `${path}.names.en`],
    [`${name}_geoname_id`, `${path}.geoname_id`],
  ];
}

export interface GeoipVariable {
  /** Without its dollar sign. */
  name: string;
  field: string;
  /** Its value for an address whose record lacks the field. */
  otherwise: string;
}

export function geoipVariable(name: string): GeoipVariable | undefined {
  const rest = /^geoip2_(\w+)$/.exec(name)?.[1] ?? '';
  if (FLAGS.has(rest)) return { name, field: rest, otherwise: '0' };
  const field = FIELDS.get(rest);
  return field === undefined ? undefined : { name, field, otherwise: '' };
}
