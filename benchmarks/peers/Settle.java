import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.util.Currency;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.Repartitioned;
import org.apache.kafka.streams.processor.api.ContextualFixedKeyProcessor;
import org.apache.kafka.streams.processor.api.FixedKeyProcessorContext;
import org.apache.kafka.streams.processor.api.FixedKeyRecord;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;

/** The job on Kafka Streams, exactly_once_v2. Arguments: "rocksdb" or "memory", and the threads. */
public class Settle extends ContextualFixedKeyProcessor<byte[], byte[], byte[]> {
    @JsonIgnoreProperties(ignoreUnknown = true)
    public record Transaction(
            String id, String account, String amount, String currency, String policy, JsonNode metadata) {}

    @JsonIgnoreProperties(ignoreUnknown = true)
    public record Change(Transaction after) {}

    public record Settled(
            String id, String account, String amount, String currency, String settled_amount,
            String settled_currency, long settled_minor_units, String drift, String policy,
            String policy_version, String source, JsonNode metadata) {}

    private static final boolean IS_CHANGES = "debezium".equals(System.getenv("BENCH_TRAFFIC"));
    private static final boolean HAS_CARRIES = "carried".equals(System.getenv("BENCH_TRAFFIC"));
    private static final String ERROR = "error";
    private static final ObjectReader READER =
            new ObjectMapper().readerFor(IS_CHANGES ? Change.class : Transaction.class);
    private static final ObjectWriter WRITER = new ObjectMapper().writerFor(Settled.class);

    private KeyValueStore<String, String> seen;
    private KeyValueStore<String, String> tallies;
    private KeyValueStore<String, String> carries;

    @Override
    public void init(FixedKeyProcessorContext<byte[], byte[]> context) {
        super.init(context);
        seen = context.getStateStore("seen");
        tallies = context.getStateStore("tallies");
        carries = HAS_CARRIES ? context.getStateStore("carries") : null;
    }

    @Override
    public void process(FixedKeyRecord<byte[], byte[]> record) {
        try {
            Transaction event = read(record.value());
            BigDecimal amount = new BigDecimal(event.amount());
            if (seen.putIfAbsent(event.account() + "/" + event.id(), event.amount()) == null) {
                context().forward(record.withValue(WRITER.writeValueAsBytes(settle(event, amount))));
            }
        } catch (IOException | NumberFormatException error) {
            record.headers().add(ERROR, error.toString().getBytes());
            context().forward(record);
        }
    }

    private static Transaction read(byte[] value) {
        try {
            return IS_CHANGES ? READER.<Change>readValue(value).after() : READER.readValue(value);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    private Settled settle(Transaction event, BigDecimal amount) {
        int decimals = Currency.getInstance(event.currency()).getDefaultFractionDigits();
        BigDecimal away = amount.setScale(decimals, RoundingMode.HALF_UP);
        BigDecimal even = amount.setScale(decimals, RoundingMode.HALF_EVEN);
        boolean isEven = event.metadata() != null && event.metadata().path("channel").asText().equals("pos");
        boolean isCarried = "carry_forward".equals(event.policy());
        BigDecimal settled = isCarried ? carry(event, amount, decimals) : isEven ? even : away;
        BigDecimal drift = settled.subtract(amount);
        String stored = tallies.get(event.currency());
        String[] tally = (stored == null ? "0|0|0|0|0" : stored).split("\\|");
        int tie = drift.abs().compareTo(BigDecimal.valueOf(5, decimals + 1)) == 0 ? 1 : 0;
        tallies.put(event.currency(), (Long.parseLong(tally[0]) + 1) + "|" + (Long.parseLong(tally[1]) + tie)
                + "|" + new BigDecimal(tally[2]).add(amount) + "|" + new BigDecimal(tally[3]).add(away)
                + "|" + new BigDecimal(tally[4]).add(even));
        var origin = context().recordMetadata().orElseThrow();
        return new Settled(
                event.id(), event.account(), event.amount(), event.currency(), settled.toPlainString(),
                event.currency(), settled.unscaledValue().longValue(), drift.toPlainString(),
                isCarried ? event.policy() : isEven ? "half_even" : "half_away_from_zero", "e68a171e",
                origin.topic() + "/" + origin.partition() + "/" + origin.offset(), event.metadata());
    }

    private BigDecimal carry(Transaction event, BigDecimal amount, int decimals) {
        String key = event.currency() + "/" + event.account();
        String stored = carries.get(key);
        BigDecimal before = stored == null ? BigDecimal.ZERO : new BigDecimal(stored);
        BigDecimal after = before.add(amount);
        carries.put(key, after.toPlainString());
        return after.setScale(decimals, RoundingMode.HALF_UP)
                .subtract(before.setScale(decimals, RoundingMode.HALF_UP));
    }

    private static StoreBuilder<KeyValueStore<String, String>> store(String name, String kind) {
        var supplier = kind.equals("memory")
                ? Stores.inMemoryKeyValueStore(name)
                : Stores.persistentKeyValueStore(name);
        return Stores.keyValueStoreBuilder(supplier, Serdes.String(), Serdes.String());
    }

    public static void main(String[] arguments) {
        var bytes = Serdes.ByteArray();
        String settledTopic = System.getenv("BENCH_SETTLED_TOPIC");
        String rejectedTopic = System.getenv("BENCH_REJECTED_TOPIC");
        StreamsBuilder builder = new StreamsBuilder();
        builder.addStateStore(store("seen", arguments[0]));
        // The cache turns a tally's changelog into one record a commit. Ids are written once anyway.
        builder.addStateStore(store("tallies", arguments[0]).withCachingEnabled());
        String[] stores = {"seen", "tallies"};
        if (HAS_CARRIES) {
            builder.addStateStore(store("carries", arguments[0]));
            stores = new String[] {"seen", "tallies", "carries"};
        }
        KStream<byte[], byte[]> input = builder.stream(System.getenv("BENCH_TOPIC"), Consumed.with(bytes, bytes));
        if (IS_CHANGES) {
            input = input.selectKey((key, value) -> read(value).account().getBytes())
                    .repartition(Repartitioned.with(bytes, bytes).withName("home"));
        }
        input.processValues(Settle::new, stores).to(
                (key, value, context) -> context.headers().lastHeader(ERROR) == null ? settledTopic : rejectedTopic,
                Produced.with(bytes, bytes));

        Properties settings = new Properties();
        settings.put("application.id", System.getenv("BENCH_APP_ID"));
        settings.put("bootstrap.servers", System.getenv("BENCH_BROKER"));
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("num.stream.threads", arguments[1]);
        settings.put("commit.interval.ms", "1000");
        settings.put("producer.batch.size", "262144");
        settings.put("consumer.max.poll.records", "5000");
        settings.put("state.dir", "state");
        KafkaStreams streams = new KafkaStreams(builder.build(), settings);
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
    }
}
