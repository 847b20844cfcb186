import com.authzed.api.v1.ExperimentalServiceGrpc;
import com.authzed.api.v1.PermissionsServiceGrpc;
import com.authzed.api.v1.SchemaServiceGrpc;
import com.authzed.api.v1.WatchServiceGrpc;
import com.authzed.grpcutil.BearerToken;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonElement;
import com.google.gson.JsonParser;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Message;
import com.google.protobuf.util.JsonFormat;
import com.google.rpc.ErrorInfo;
import io.grpc.Channel;
import io.grpc.ChannelCredentials;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.Metadata;
import io.grpc.TlsChannelCredentials;
import io.grpc.protobuf.StatusProto;
import io.grpc.stub.AbstractStub;
import io.grpc.stub.ClientCallStreamObserver;
import io.grpc.stub.ClientResponseObserver;
import io.grpc.stub.MetadataUtils;
import java.io.BufferedReader;
import java.io.File;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.lang.reflect.Method;
import java.lang.reflect.ParameterizedType;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;

/** Makes calls through the official Java client. Its protocol is described in ../clients/runner.ts. */
public class Client {
  record Target(String endpoint, String certPath, String key) {}

  record Call(int id, Target target, String method, List<JsonElement> requests, Map<String, String> headers,
      long timeoutMs, boolean gzip, String cancelOn, String ending) {}

  static final Gson GSON = new GsonBuilder().serializeNulls().create();
  static final PrintStream OUT = new PrintStream(System.out, true, StandardCharsets.UTF_8);
  static final JsonFormat.Printer PRINTER = JsonFormat.printer()
      .usingTypeRegistry(JsonFormat.TypeRegistry.newBuilder().add(ErrorInfo.getDescriptor()).build());
  static final Map<Target, Channel> CHANNELS = new HashMap<>();

  public static void main(String[] args) throws Exception {
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = input.readLine()) != null; ) start(GSON.fromJson(line, Call.class));
  }

  static Channel connect(Target target) throws IOException {
    if (!CHANNELS.containsKey(target)) {
      ChannelCredentials credentials = target.certPath == null
          ? InsecureChannelCredentials.create()
          : TlsChannelCredentials.newBuilder().trustManager(new File(target.certPath)).build();
      CHANNELS.put(target, Grpc.newChannelBuilder(target.endpoint, credentials).build());
    }
    return CHANNELS.get(target);
  }

  static void start(Call call) throws Exception {
    Channel channel = connect(call.target);
    for (AbstractStub<?> stub : List.of(PermissionsServiceGrpc.newStub(channel), SchemaServiceGrpc.newStub(channel),
        WatchServiceGrpc.newStub(channel), ExperimentalServiceGrpc.newStub(channel))) {
      for (Method method : stub.getClass().getDeclaredMethods()) {
        if (method.getName().equalsIgnoreCase(call.method)) {
          new Exchange(call).start(stub, method);
          return;
        }
      }
    }
    OUT.println(GSON.toJson(Map.of("id", call.id, "unsupported", call.method)));
  }

  static JsonElement toJson(Message message) {
    try {
      return JsonParser.parseString(PRINTER.print(message));
    } catch (InvalidProtocolBufferException error) {
      error.printStackTrace();
      System.exit(1);
      return null;
    }
  }

  static Map<String, List<String>> toLists(Metadata metadata) {
    var lists = new HashMap<String, List<String>>();
    if (metadata == null) return lists;
    for (String name : metadata.keys()) {
      if (name.endsWith("-bin")) continue;
      var values = new ArrayList<String>();
      metadata.getAll(Metadata.Key.of(name, Metadata.ASCII_STRING_MARSHALLER)).forEach(values::add);
      lists.put(name, values);
    }
    return lists;
  }

  /** One call. It prints its result when the call ends. */
  static class Exchange implements ClientResponseObserver<Message, Message> {
    final Call call;
    final List<JsonElement> messages = new ArrayList<>();
    final AtomicReference<Metadata> headers = new AtomicReference<>();
    final AtomicReference<Metadata> trailers = new AtomicReference<>();
    ClientCallStreamObserver<Message> outgoing;
    volatile boolean cancelled;

    Exchange(Call call) {
      this.call = call;
    }

    void start(AbstractStub<?> stub, Method method) throws Exception {
      boolean streamsRequests = method.getParameterCount() == 1;
      Class<?> type = streamsRequests
          ? (Class<?>) ((ParameterizedType) method.getGenericReturnType()).getActualTypeArguments()[0]
          : method.getParameterTypes()[0];
      var requests = new ArrayList<Message>();
      for (JsonElement request : call.requests) {
        var builder = (Message.Builder) type.getMethod("newBuilder").invoke(null);
        try {
          JsonFormat.parser().merge(request.toString(), builder);
        } catch (InvalidProtocolBufferException error) {
          if (!error.getMessage().startsWith("Cannot find field: ")) throw error;
          OUT.println(GSON.toJson(Map.of("id", call.id, "unsupported", error.getMessage().split(" ")[3])));
          return;
        }
        requests.add(builder.build());
      }

      var sent = new Metadata();
      call.headers.forEach((name, value) -> sent.put(Metadata.Key.of(name, Metadata.ASCII_STRING_MARSHALLER), value));
      stub = stub.withDeadlineAfter(call.timeoutMs, TimeUnit.MILLISECONDS).withInterceptors(
          MetadataUtils.newAttachHeadersInterceptor(sent), MetadataUtils.newCaptureMetadataInterceptor(headers, trailers));
      if (call.target.key != null) stub = stub.withCallCredentials(new BearerToken(call.target.key));
      if (call.gzip) stub = stub.withCompression("gzip");
      if (!streamsRequests) {
        method.invoke(stub, requests.get(0), this);
        return;
      }
      method.invoke(stub, this);
      requests.forEach(outgoing::onNext);
      if (call.ending == null) outgoing.onCompleted();
      else if (call.ending.equals("cancel")) cancel();
    }

    void cancel() {
      cancelled = true;
      outgoing.cancel("cancelled by the caller", null);
    }

    @Override
    public void beforeStart(ClientCallStreamObserver<Message> outgoing) {
      this.outgoing = outgoing;
    }

    @Override
    public void onNext(Message message) {
      if (cancelled) return;
      JsonElement json = toJson(message);
      messages.add(json);
      if (call.cancelOn != null && json.toString().contains(call.cancelOn)) cancel();
    }

    @Override
    public void onError(Throwable error) {
      var status = StatusProto.fromThrowable(error);
      var json = toJson(status.toBuilder().clearDetails().build()).getAsJsonObject();
      // The client has no class for the other kinds of detail, so only their type is given.
      var details = status.getDetailsList().stream()
          .map(detail -> detail.is(ErrorInfo.class) ? toJson(detail) : Map.of("@type", detail.getTypeUrl())).toList();
      if (!details.isEmpty()) json.add("details", GSON.toJsonTree(details));
      finish(Map.of("status", json));
    }

    @Override
    public void onCompleted() {
      finish(Map.of());
    }

    void finish(Map<String, Object> status) {
      var result = new HashMap<String, Object>(Map.of("id", call.id, "messages", messages));
      if (cancelled) {
        result.put("cancelled", true);
      } else {
        result.putAll(status);
        result.put("headers", toLists(headers.get()));
        result.put("trailers", toLists(trailers.get()));
      }
      OUT.println(GSON.toJson(result));
    }
  }
}
