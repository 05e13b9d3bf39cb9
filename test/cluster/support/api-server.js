import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { onCleanup, tempDir } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/ports.js';
import { runProcess, startProcess } from '../../support/processes.js';
import { tool } from './isolation.js';

function pathOf({ apiVersion, kind, metadata: { namespace, name } }) {
  const plural = kind.toLowerCase().replace(/cy$/, 'cie').replace(/ss$/, 'sse').replace(/ts$/, 't');
  const scope = namespace ? `/namespaces/${namespace}` : '';
  return `${apiVersion === 'v1' ? '/api' : '/apis'}/${apiVersion}${scope}/${plural}s/${name}`;
}

/** A real kube-apiserver on a real etcd, with no kubelet. The controller manager runs only if a test starts it. */
export class Cluster {
  dir = tempDir();
  token = randomUUID();
  caFile = join(this.dir, 'certs/apiserver.crt');
  agent = new Agent({ keepAlive: true, maxSockets: 16 });

  /** `flags` are more flags for the API server, and `tokens` more tokens of its administrator. */
  static async start({ flags = {}, tokens = [] } = {}) {
    const cluster = Object.assign(new Cluster(), { flags, tokens });
    // The servers last as long as the cluster, whichever test restarts them.
    onCleanup(() => Promise.all([cluster.apiServer?.killGroup(), cluster.etcd?.killGroup()]));
    await cluster.prepare();
    cluster.startEtcd();
    await cluster.startApiServer();
    cluster.kubeconfig = cluster.writeKubeconfig({ token: cluster.token });
    return cluster;
  }

  async prepare() {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    writeFileSync(join(this.dir, 'sa.key'), privateKey.export({ type: 'sec1', format: 'pem' }));
    const accounts = [this.token, ...this.tokens].map((token) => `${token},admin,admin,system:masters\n`);
    writeFileSync(join(this.dir, 'tokens.csv'), accounts.join(''));
    this.port = await freePort();
    this.etcdUrl = `http://127.0.0.1:${await freePort()}`;
    this.peerUrl = `http://127.0.0.1:${await freePort()}`;
  }

  startEtcd() {
    const urls = [
      `--listen-client-urls=${this.etcdUrl}`,
      `--advertise-client-urls=${this.etcdUrl}`,
      `--listen-peer-urls=${this.peerUrl}`,
    ];
    this.etcd = startProcess(tool('etcd'), ['--data-dir=etcd', '--unsafe-no-fsync', '--log-level=error', ...urls], {
      cwd: this.dir,
      keep: true,
    });
  }

  /** Stops both servers, lets `change` work on the path of etcd's data, and starts them again. */
  async restart(change) {
    await this.apiServer.killGroup();
    await this.etcd.stop();
    change(join(this.dir, 'etcd'));
    this.startEtcd();
    await this.startApiServer();
  }

  backUp() {
    return this.restart((data) => cpSync(data, `${data}.backup`, { recursive: true }));
  }

  restore() {
    return this.restart((data) => {
      rmSync(data, { recursive: true });
      cpSync(`${data}.backup`, data, { recursive: true });
    });
  }

  async startApiServer() {
    const flags = {
      'etcd-servers': this.etcdUrl,
      'cert-dir': 'certs',
      'bind-address': '127.0.0.1',
      'secure-port': this.port,
      'advertise-address': '198.18.0.1',
      'service-cluster-ip-range': '10.96.0.0/16',
      'token-auth-file': 'tokens.csv',
      'authorization-mode': 'RBAC',
      'service-account-issuer': 'https://kubernetes.default.svc',
      'service-account-key-file': 'sa.key',
      'service-account-signing-key-file': 'sa.key',
      ...this.flags,
    };
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    this.apiServer = startProcess(tool('kube-apiserver'), args, { cwd: this.dir, keep: true });
    await eventually(() => this.get('/api/v1/namespaces/default').then(() => this.send('GET', '/readyz')), {
      timeout: 100_000,
      interval: 200,
    }).catch((error) => {
      throw new Error(`${error.message}\n${this.apiServer.output.slice(-3000)}`);
    });
  }

  /** Starts the real kube-controller-manager. By default it only makes EndpointSlices from Services and Pods. */
  startControllerManager(controllers = ['endpointslice-controller'], flags = []) {
    const args = [`--kubeconfig=${this.kubeconfig}`, `--controllers=${controllers.join()}`, ...flags];
    return startProcess(tool('kube-controller-manager'), [...args, '--leader-elect=false', '--secure-port=0']);
  }

  /** `user` is a kubeconfig's user. `server` may be that of a relay. */
  writeKubeconfig(user, server = `https://127.0.0.1:${this.port}`) {
    const path = join(this.dir, `${randomUUID()}.kubeconfig`);
    const config = {
      apiVersion: 'v1',
      kind: 'Config',
      'current-context': 'test',
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
      clusters: [{ name: 'test', cluster: { server, 'certificate-authority': this.caFile } }],
      users: [{ name: 'test', user }],
    };
    writeFileSync(path, JSON.stringify(config), { mode: 0o600 });
    return path;
  }

  async send(method, path, body, type = 'application/json') {
    this.ca ??= readFileSync(this.caFile, 'utf8') || undefined;
    const headers = { authorization: `Bearer ${this.token}`, 'content-type': type };
    const options = { host: '127.0.0.1', port: this.port, ca: this.ca, agent: this.agent, method, path, headers };
    const response = await new Promise((resolve, reject) => {
      request(options, resolve).on('error', reject).end(JSON.stringify(body));
    });
    const answer = await json(response).catch(() => ({}));
    if (response.statusCode >= 300) throw new Error(`${response.statusCode} for ${method} ${path}: ${answer.message}`);
    return answer;
  }

  /** Takes a path, or an object to read again. */
  get(target) {
    return this.send('GET', typeof target === 'string' ? target : pathOf(target));
  }

  /** Creates or changes objects, in order. */
  async apply(...objects) {
    for (const object of objects.flat()) {
      await this.send(
        'PATCH',
        `${pathOf(object)}?fieldManager=test&force=true`,
        object,
        'application/apply-patch+yaml',
      );
    }
  }

  async delete(...objects) {
    for (const object of objects.flat()) await this.send('DELETE', pathOf(object));
  }

  setStatus(object, status) {
    return this.send('PATCH', `${pathOf(object)}/status`, { status }, 'application/merge-patch+json');
  }

  async eventsOf({ kind, metadata: { namespace, name } }) {
    const selector = `involvedObject.kind=${kind},involvedObject.name=${name}`;
    return (await this.get(`/api/v1/namespaces/${namespace}/events?fieldSelector=${selector}`)).items;
  }

  async tokenOf(namespace, account) {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${account}/token`;
    return (await this.send('POST', path, { spec: {} })).status.token;
  }

  /** Runs kubectl or helm, and gives all that it printed. */
  async run(name, args, input) {
    const env = { ...process.env, KUBECONFIG: this.kubeconfig, HOME: this.dir };
    const { status, stdout, stderr } = await runProcess(tool(name), args, { env, input });
    if (status !== 0) throw new Error(`${name} ${args.join(' ')} failed:\n${stderr}${stdout}`);
    return stdout + stderr;
  }
}
