# A Spark cluster with HDFS and S3 on one machine. To load data and run the job:
#
#   docker compose run --rm job
#
# This file is checked against the Compose schema, but has not been started. See docs/deploy.md.
name: reservoir-spark

x-spark: &spark
  image: reservoir-spark-node:local
  build:
    context: .
    dockerfile_inline: |
      FROM python:3.12-slim-bookworm
      RUN apt-get update && apt-get install -y --no-install-recommends openjdk-17-jre-headless curl procps
      COPY pyproject.toml README.md LICENSE /src/
      COPY reservoir_spark /src/reservoir_spark
      RUN pip install --no-cache-dir 'pyspark==4.3.0' /src
  environment:
    AWS_ACCESS_KEY_ID: sample-access-key
    AWS_SECRET_ACCESS_KEY: sample-secret-key
    AWS_EC2_METADATA_DISABLED: "true"
    HADOOP_USER_NAME: hadoop

x-often: &often
  interval: 5s
  timeout: 5s
  retries: 30

x-worker: &worker
  <<: *spark
  command: spark-class org.apache.spark.deploy.worker.Worker spark://master:7077 --cores 1 --memory 2g
  depends_on:
    master: { condition: service_healthy }
  healthcheck: { <<: *often, test: "curl -fs http://$$(hostname):8081" }

x-hadoop: &hadoop
  image: apache/hadoop:3.4.1
  environment:
    CORE-SITE.XML_fs.defaultFS: hdfs://namenode:8020
    HDFS-SITE.XML_dfs.namenode.rpc-address: namenode:8020
    HDFS-SITE.XML_dfs.replication: "1"
    ENSURE_NAMENODE_DIR: /tmp/hadoop-hadoop/dfs/name

services:
  master:
    <<: *spark
    hostname: master
    command: spark-class org.apache.spark.deploy.master.Master --host master
    ports: ["127.0.0.1:8080:8080"]
    healthcheck: { <<: *often, test: "curl -fs http://master:8080" }

  worker-1: *worker
  worker-2: *worker

  namenode:
    <<: *hadoop
    hostname: namenode
    command: [hdfs, namenode]
    ports: ["127.0.0.1:9870:9870"]
    healthcheck: { <<: *often, test: "curl -fs http://namenode:9870" }

  datanode:
    image: apache/hadoop:3.4.1
    environment:
      CORE-SITE.XML_fs.defaultFS: hdfs://namenode:8020
    command: [hdfs, datanode]
    depends_on:
      namenode: { condition: service_healthy }
    healthcheck: { <<: *often, test: "hdfs dfsadmin -report -live | grep -q '^Name:'", timeout: 20s }

  s3:
    image: andrewgaul/s3proxy:2.6.0
    entrypoint: [sh, -c, "mkdir -p /data/samples && exec java -jar /opt/s3proxy/s3proxy --properties /conf/s3proxy.properties"]
    volumes: ["./conf:/conf:ro"]
    ports: ["127.0.0.1:9000:9000"]
    healthcheck: { <<: *often, test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/9000"] }

  job:
    <<: *spark
    profiles: [job]
    volumes: ["./conf:/conf:ro", "./jobs:/jobs:ro"]
    depends_on:
      worker-1: { condition: service_healthy }
      worker-2: { condition: service_healthy }
      datanode: { condition: service_healthy }
      s3: { condition: service_healthy }
    command:
      - bash
      - -ec
      - |
        cat /conf/hdfs.properties /conf/s3.properties > /tmp/spark.properties
        submit="spark-submit --master spark://master:7077 --conf spark.driver.host=$$(hostname -i) --properties-file /tmp/spark.properties"
        cat > /tmp/load.py <<'END'
        from pyspark.sql import SparkSession
        SparkSession.builder.getOrCreate().range(10**7).write.mode("overwrite").parquet("/numbers")
        END
        $$submit /tmp/load.py
        # S3Proxy's disk store stalls on bulk deletes.
        $$submit --conf spark.hadoop.fs.s3a.multiobjectdelete.enable=false \
          /jobs/sample.py /numbers -k 1000 -o s3a://samples/numbers --mode overwrite
