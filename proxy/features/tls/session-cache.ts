/** Sessions by id. When it is full the oldest goes; OpenSSL itself refuses those that have expired. */
export class SessionCache {
  capacity = 0;
  /** Held as text: a small Buffer would keep the whole slab alive that it was cut from. */
  private readonly sessions = new Map<string, string>();

  get(id: string): Buffer | undefined {
    const session = this.sessions.get(id);
    return session === undefined ? undefined : Buffer.from(session, 'latin1');
  }

  set(id: string, session: Uint8Array): void {
    this.sessions.set(id, Buffer.from(session).toString('latin1'));
    for (const oldest of this.sessions.keys()) {
      if (this.sessions.size <= this.capacity) break;
      this.sessions.delete(oldest);
    }
  }
}
