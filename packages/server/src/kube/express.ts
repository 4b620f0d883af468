// Express's router, under the types of what its handlers really get.
//
// We use the router without Express's application object, which swaps the prototypes of every request
// and response and so slows all of Node's HTTP code, the public routes' too. Handlers therefore get
// Node's own objects with `params` added, and have no `response.json()`. @types/express describes
// the application's objects. `express.Router` is the `router` package, whose own types describe these.

// eslint-disable-next-line no-restricted-imports -- every other file goes through this one
import express from 'express';
import type RouterPackage from 'router';

export type Router = RouterPackage.Router;
export type RequestHandler = RouterPackage.RequestHandler;
export type ErrorRequestHandler = RouterPackage.ErrorRequestHandler;

/** Paths are case-sensitive, as in Kubernetes. */
export function newRouter(): Router {
  return (express.Router as unknown as typeof RouterPackage)({ caseSensitive: true });
}
