import { NO_KEY } from '../claim.ts';
import type { Server } from '../server.ts';
import type { Balancer } from './balancer.ts';

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/** A table in which each server has as many places as its weight, evenly spread: `static-rr` and map-based hashing. */
export class WeightMap implements Balancer {
  private places: readonly Server[] = [];
  private position = 0;

  update(servers: readonly Server[]): void {
    // Over all the backend's servers, so that one going down does not change the scale of the rest.
    const unit = (servers[0]?.backend.servers ?? []).reduce((divisor, server) => gcd(divisor, server.weight), 0);
    const weights = servers.map((server) => server.weight / unit);
    this.places = weights.every((weight) => weight === 1) ? servers : interleave(servers, weights);
  }

  pick(key: number, avoid: Server | null): Server | null {
    const { places } = this;
    if (key !== NO_KEY) {
      const server = places[key % places.length]!;
      if (server !== avoid) return server;
    }
    let avoided: Server | null = null;
    if (this.position >= places.length) this.position = 0;
    for (let step = 0; step < places.length; step++) {
      const server = places[(this.position + step) % places.length]!;
      if (!server.hasRoom) continue;
      if (server === avoid) avoided = server;
      else {
        this.position = ((this.position + step) % places.length) + 1;
        return server;
      }
    }
    return avoided;
  }
}

/** Each server earns its weight at every place; the first with the most whole places in credit takes it, and pays. */
function interleave(servers: readonly Server[], weights: readonly number[]): Server[] {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const credits = weights.map(() => total);
  return Array.from({ length: total }, () => {
    let best = 0;
    let most = 0;
    for (let index = 0; index < weights.length; index++) {
      const whole = Math.trunc((credits[index]! += weights[index]!) / total);
      if (whole > most) [best, most] = [index, whole];
    }
    credits[best]! -= total;
    return servers[best]!;
  });
}
