# A hunt in 8 shards, as an indexed Job. docs/hunting.md says how to use it.
apiVersion: batch/v1
kind: Job
metadata:
  name: qcjepsen-hunt
spec:
  completionMode: Indexed
  # The same number as in --shard below.
  completions: 8
  parallelism: 8
  # A pod that was evicted starts again and resumes its shard. One with a verdict does not.
  backoffLimitPerIndex: 2
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
            status: "True"
      - action: FailIndex
        onExitCodes:
          operator: In
          values: [1, 2, 254]
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: hunt
          # Your image, with qcjepsen, the system file and the servers.
          image: my-store-tests
          command:
            - sh
            - -c
            - >-
              exec qcjepsen hunt --system /my-store/system.toml --budget 30m
              --shard auto/8 --out "/results/shard-$JOB_COMPLETION_INDEX"
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { cpu: "2", memory: 4Gi }
          # The default profiles forbid the user namespaces that partitions need.
          securityContext:
            seccompProfile: { type: Unconfined }
            appArmorProfile: { type: Unconfined }
          volumeMounts:
            - { name: results, mountPath: /results }
      volumes:
        - name: results
          # A claim that all pods can write to.
          persistentVolumeClaim: { claimName: qcjepsen-results }
