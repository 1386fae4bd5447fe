FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && rm -r dist/load/bench

FROM node:24-slim
COPY --from=build /app/package.json /app/LICENSE /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY --from=build /app/deploy/healthcheck.js /app/
RUN ln -s /app/dist/bin/internd.js /usr/local/bin/internd \
  && install -d -o node -g node /data
USER node
# The default data directory is under the working directory, so --postgres needs nothing unset.
WORKDIR /data
VOLUME /data
ENV INTERND_HOST=0.0.0.0 INTERND_PORT=7070
EXPOSE 7070
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
  CMD ["node", "/app/healthcheck.js"]
# With no shell in between, the server is process 1 and gets the signals.
ENTRYPOINT ["internd"]
CMD ["serve"]
