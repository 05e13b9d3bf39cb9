# An older C library than the image's, so that the result loads there.
FROM rust:1-slim-bookworm AS native
WORKDIR /native
COPY native .
RUN cargo build --release --locked && cp target/release/libfairlead_native.so fairlead.node

FROM node:26-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts

FROM node:26-slim
# For `fairlead waf`.
RUN apt-get update && apt-get install -y --no-install-recommends libmodsecurity3 modsecurity-crs && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/bin bin
COPY --from=build /app/dist dist
COPY --from=native /native/fairlead.node native/
RUN ln -s /app/bin/fairlead.js /usr/local/bin/fairlead && ln -s /app/bin/fairlead-proxy.js /usr/local/bin/fairlead-proxy
ENV NODE_ENV=production
# A number, because Kubernetes cannot tell from a name that the user is not root.
USER 1000:1000
EXPOSE 8080 8443 8443/udp
# No shell stands between the container's signals and the program, which handles them itself.
ENTRYPOINT ["fairlead"]
CMD ["--help"]
