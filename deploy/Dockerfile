# From the repository's root: docker build -f deploy/Dockerfile -t universe-discovery:0.3.0 .
# To pin the base: --build-arg BASE=node:24-slim@sha256:...
ARG BASE=node:24-slim

FROM $BASE AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
# COPY keeps the modes of the checkout, whose umask may hide files from the user that runs the image.
RUN npm run build && npm ci --omit=dev --ignore-scripts && chmod -R a+rX .

FROM $BASE
ARG BASE
ARG VERSION=0.3.0
ARG REVISION
ARG SOURCE
LABEL org.opencontainers.image.title="universe-discovery" \
      org.opencontainers.image.description="OIDC key publishing and peer discovery for Kubernetes clusters" \
      org.opencontainers.image.licenses="Apache-2.0" \
      org.opencontainers.image.version="$VERSION" \
      org.opencontainers.image.revision="$REVISION" \
      org.opencontainers.image.source="$SOURCE" \
      org.opencontainers.image.base.name="$BASE"
# Nothing is installed at run time. The shell stays, since the chart's jobs and the restore commands use it.
RUN cd /usr/local && rm -rf lib/node_modules bin/npm bin/npx bin/corepack bin/yarn bin/yarnpkg /opt/yarn-*
WORKDIR /app
ENV NODE_ENV=production PATH=/app/dist/bin:$PATH
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8443
ENTRYPOINT ["discovery-server"]
