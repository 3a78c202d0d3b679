import java.io.File;
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** What managed services refuse. The start of a topic's name says which service it is on. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String topic = request.topic();
        // A policy is not told who asks, so the operator leaves a file in the broker's folder.
        if (topic.startsWith("closed") && !new File("operator-is-here").exists()) {
            throw new PolicyViolationException("Only the operator's tools may create topics.");
        }
        for (Map.Entry<String, String> config : request.configs().entrySet()) {
            if (isRefused(topic, config.getKey(), config.getValue())) {
                throw new PolicyViolationException("Config property " + config + " is refused.");
            }
        }
    }

    private static boolean isRefused(String topic, String name, String value) {
        if (topic.startsWith("confluent")) {
            return name.equals("min.cleanable.dirty.ratio")
                || name.equals("segment.bytes") && Long.parseLong(value) < 50 * 1024 * 1024;
        }
        return topic.startsWith("serverless") && !name.equals("cleanup.policy");
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
