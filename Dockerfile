# An image whose containers never compile. See docs/installing.md.
#   docker build --tag ssd --build-arg EXTRAS=postgres,s3 .
#   docker run --rm --volume "$PWD:/data" --user "$(id -u)" ssd demo
FROM python:3.11-slim
RUN useradd --create-home ssd && install --directory --owner ssd /data

ARG EXTRAS=""
WORKDIR /usr/src/ssd-dagster
COPY pyproject.toml README.md LICENSE ./
COPY detectors detectors
COPY ssd_dagster ssd_dagster
RUN pip install --quiet --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"
RUN ssd compile

ENV DAGSTER_DISABLE_TELEMETRY=1
USER ssd
WORKDIR /data
ENTRYPOINT ["ssd"]
CMD ["--help"]
