// What `publish --every --metrics-listen` serves.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { Gauge, Registry } from 'prom-client';
import { messageOf, type ListenAddress } from '#api';
import { PROBLEM_KINDS, type Problem } from './problems.js';

export class PublisherMetrics {
  private readonly registry = new Registry();
  private readonly problems = new Gauge({
    name: 'discovery_publisher_problems',
    help: 'Problems that the last check of the issuer found.',
    labelNames: ['kind'],
    registers: [this.registry],
  });
  private readonly lastSuccess = new Gauge({
    name: 'discovery_publisher_last_success_timestamp_seconds',
    help: 'When a round last read every source and published all its keys; 0 if none has.',
    registers: [this.registry],
  });
  private server: Server | undefined;

  async listen({ host, port }: ListenAddress): Promise<void> {
    this.server = createServer((request, response) => {
      if (request.url?.split('?')[0] !== '/metrics')
        return void response.writeHead(404).end('this port serves /metrics');
      this.registry.metrics().then(
        (text) => response.writeHead(200, { 'Content-Type': this.registry.contentType }).end(text),
        (error: unknown) => response.writeHead(500).end(messageOf(error)),
      );
    });
    try {
      await once(this.server.listen({ host, port }), 'listening');
    } catch (error) {
      throw new Error(`cannot use --metrics-listen: ${messageOf(error)}`, { cause: error });
    }
  }

  /** The series appear with the first check, so that a restart does not report an all-clear. */
  setProblems(problems: Problem[]): void {
    for (const kind of PROBLEM_KINDS)
      this.problems.set({ kind }, problems.filter((problem) => problem.kind === kind).length);
  }

  recordSuccess(): void {
    this.lastSuccess.setToCurrentTime();
  }

  close(): void {
    this.server?.close().closeAllConnections();
  }
}
