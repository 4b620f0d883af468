import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import express from 'express';
import routerPackage from 'router';
import { expect, test } from 'vitest';
import { newRouter } from '../src/kube/express.js';

test("Express's router is the package whose types we give it", () => {
  expect(express.Router).toBe(routerPackage);
});

// The type check fails if a line that is marked here compiles.
test('what a handler lacks when it runs, its types lack too', () => {
  const seen: unknown[] = [];
  const router = newRouter().get('/:name', (request, response) => {
    // @ts-expect-error Only Express's application adds this method.
    seen.push(response.json);
    // @ts-expect-error Only Express's application adds this property.
    seen.push(request.query);
    seen.push(request.params.name);
  });
  const request = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', url: '/a?b' });
  router(request, new ServerResponse(request), () => undefined);
  expect(seen).toEqual([undefined, undefined, 'a']);
});
