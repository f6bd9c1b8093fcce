# From the repository's root: docker build -f deploy/Dockerfile -t stream-addis:1.0.0 .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY topics/topics.toml topics/
COPY stream_addis stream_addis
RUN python -m venv /opt/stream-addis \
    && /opt/stream-addis/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
COPY --from=build /opt/stream-addis /opt/stream-addis
# /tmp is the only place written to: it takes the compiled kernel.
ENV PATH=/opt/stream-addis/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
EXPOSE 8066
ENTRYPOINT ["stream-addis"]
CMD ["worker"]
