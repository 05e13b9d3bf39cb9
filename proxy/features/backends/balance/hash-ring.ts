import { xxh32 } from '../../../expressions/xxhash.ts';
import { IpAddress } from '../../../io/ip.ts';
import { avalanche } from '../../../protocols/hashes.ts';
import type { Backend } from '../backend.ts';
import { NO_KEY } from '../claim.ts';
import { MAX_WEIGHT } from '../server-options.ts';
import { type Server, WEIGHT_SCALE } from '../server.ts';
import type { Balancer } from './balancer.ts';
import { firstAtLeast, firstWithRoom, isWithinBound } from './by-load.ts';

/** A point is its place on the ring times this, plus the index of its server: so a plain numeric sort orders them. */
const INDEXES = 2 ** 20;
const POINTS_PER_ID = MAX_WEIGHT * WEIGHT_SCALE;

/** HAProxy adds up numbers in network order as a little-endian machine reads them, and the places must be the same. */
function seedOf({ config, status }: Server): number {
  const { hashKey } = config.options;
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(config.id);
  if (hashKey === 'id32') return avalanche(bytes.readUInt32LE());
  const address = hashKey === 'id' || status.host === null ? undefined : IpAddress.parse(status.host);
  if (!address) return config.id * POINTS_PER_ID;
  const ofPort = hashKey === 'addr-port' ? avalanche(status.port) : 0;
  const host = Buffer.from(address.bytes);
  return address.family === 4 ? avalanche(ofPort + host.readUInt32LE()) : Number(xxh32(host, ofPort));
}

/** Consistent hashing: each server has a point on a ring for each sixteenth of its weight, and the nearest wins. */
export class HashRing implements Balancer {
  private readonly backend: Backend;
  private servers: readonly Server[] = [];
  private points = new Float64Array(0);
  private position = 0;

  constructor(backend: Backend) {
    this.backend = backend;
  }

  update(servers: readonly Server[]): void {
    const points = new Float64Array(servers.reduce((sum, server) => sum + server.weight, 0));
    let count = 0;
    for (const [index, server] of servers.entries()) {
      const seed = seedOf(server);
      for (let point = 0; point < server.weight; point++) points[count++] = avalanche(seed + point) * INDEXES + index;
    }
    this.servers = servers;
    this.points = points.sort();
  }

  pick(key: number, avoid: Server | null): Server | null {
    if (key === NO_KEY) return this.next(avoid);
    const start = this.nearest(key);
    const first = this.serverAt(start);
    if (this.accepts(first, avoid) || !this.servers.some((server) => this.accepts(server, avoid))) return first;
    for (let index = start + 1; ; index++) if (this.accepts(this.serverAt(index), avoid)) return this.serverAt(index);
  }

  private accepts(server: Server, avoid: Server | null): boolean {
    if (server === avoid || !isWithinBound(server)) return false;
    const affinity = this.backend.config.backend.hashAffinity;
    return affinity === 'always' || (affinity === 'maxconn' ? server.hasRoom : !server.queueIsFull);
  }

  private nearest(key: number): number {
    const { points } = this;
    const after = firstAtLeast(points, key * INDEXES) % points.length;
    const before = (after + points.length - 1) % points.length;
    const behind = (key - Math.floor(points[before]! / INDEXES)) >>> 0;
    const ahead = (Math.floor(points[after]! / INDEXES) - key) >>> 0;
    return behind <= ahead ? before : after;
  }

  /** Requests without a key walk round the ring. */
  private next(avoid: Server | null): Server | null {
    const open = firstWithRoom(this.servers, avoid);
    if (open === null || open === avoid) return open;
    for (;;) {
      const server = this.serverAt(this.position);
      this.position = (this.position + 1) % this.points.length;
      if (server !== avoid && server.hasRoom) return server;
    }
  }

  private serverAt(index: number): Server {
    return this.servers[this.points[index % this.points.length]! % INDEXES]!;
  }
}
